// Positions that get one answer only: a term has one leader, a log prefix one state, and a
// replica one vote in a round.

#ifndef QTREE_CHECK_FIRST_CLAIMS_H_
#define QTREE_CHECK_FIRST_CLAIMS_H_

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
    if (horizon_ && key <= *horizon_) return nullptr;
    return &claims_.try_emplace(claims_.end(), key, claim)->second;
  }

  void ForgetOldest() {
    horizon_ = claims_.begin()->first;
    claims_.erase(claims_.begin());
  }

  const std::optional<Key>& horizon() const { return horizon_; }
  void set_horizon(const std::optional<Key>& horizon) { horizon_ = horizon; }

 private:
  Map<Key, Claim> claims_;
  std::optional<Key> horizon_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_FIRST_CLAIMS_H_
