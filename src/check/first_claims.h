// Positions that get one answer only: a term has one leader, and a replica one vote in a round.

#ifndef QTREE_CHECK_FIRST_CLAIMS_H_
#define QTREE_CHECK_FIRST_CLAIMS_H_

#include <algorithm>
#include <optional>

#include "check/claim.h"
#include "check/meter.h"

namespace qtree::internal {

template <typename Key>
class FirstClaims {
 public:
  explicit FirstClaims(Meter& meter) : claims_(meter) {}

  // The first claim made for `key`, which may be this one. Null if that has been forgotten.
  const Claim* Record(const Key& key, const Claim& claim) {
    if (horizon_ >= key) return claims_.Find(key);
    return &claims_.try_emplace(claims_.end(), key, claim)->second;
  }

  void ForgetOldest() {
    RaiseHorizon(claims_.begin()->first);
    claims_.erase(claims_.begin());
  }

  const std::optional<Key>& horizon() const { return horizon_; }
  void RaiseHorizon(const Key& key) { horizon_ = std::max(horizon_.value_or(key), key); }

  const Map<Key, Claim>& all() const { return claims_; }
  // Another shard's horizon may have passed it.
  void Recall(const Key& key, const Claim& claim) { claims_.try_emplace(key, claim); }

 private:
  Map<Key, Claim> claims_;
  std::optional<Key> horizon_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_FIRST_CLAIMS_H_
