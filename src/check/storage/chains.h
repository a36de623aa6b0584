// The added rounds of a log tree that are not in its window.

#ifndef QTREE_CHECK_STORAGE_CHAINS_H_
#define QTREE_CHECK_STORAGE_CHAINS_H_

#include <cstdint>

#include "check/account/claim.h"
#include "check/memory/map.h"

namespace qtree::internal {

// One round with its add. Or, once folded, any number that follow one another, each the parent of
// the next, without their adds.
struct Chain {
  Round RoundAt(std::uint64_t offset) const { return {first.major, first.minor + offset}; }
  Round last() const { return RoundAt(length - 1); }
  std::uint64_t OffsetOf(Round round) const { return round.minor - first.minor; }
  bool Contains(Round round) const {
    return round.major == first.major && OffsetOf(round) < length;
  }
  bool OnTrunk(Round round) const { return OffsetOf(round) < trunk_length; }
  Round ParentOf(Round round) const {
    return round == first ? parent : Round{round.major, round.minor - 1};
  }
  void Fold() {
    add = Claim::Folded(Op::kAdd);
    folded = true;
  }

  Round first;
  Round parent;  // Of `first`.
  Claim add = Claim::Folded(Op::kAdd);
  std::uint64_t length = 1;
  std::uint64_t trunk_length = 0;  // The trunk always covers a prefix.
  bool folded = false;
};

class Chains {
 public:
  explicit Chains(Meter& meter) : by_first_(meter) {}

  Chain* Find(Round round) const {
    auto after = by_first_.upper_bound(round);
    if (after == by_first_.begin()) return nullptr;
    const auto& [first, chain] = *--after;
    // The key settles most misses without a visit to the chain.
    return first.major == round.major && chain->Contains(round) ? chain.get() : nullptr;
  }
  // The lowest round of any chain from `round` on, or kLastRound.
  Round FirstFrom(Round round) const {
    const auto after = by_first_.upper_bound(round);
    if (after != by_first_.begin() && std::prev(after)->second->Contains(round)) return round;
    return after == by_first_.end() ? kLastRound : after->first;
  }

  // Its rounds must be new.
  Chain& Insert(const Chain& chain) {
    Owned<Chain> owned = MakeOwned<Chain>(by_first_.meter(), chain);
    return *by_first_.try_emplace(chain.first, std::move(owned)).first->second;
  }
  // The same, and folds it into the chain that it continues, if there is one.
  void InsertFolded(const Chain& chain) {
    Chain* folded = Adjacent(chain.parent, chain.first) ? Find(chain.parent) : nullptr;
    if (folded == nullptr) {
      folded = &Insert(chain);
    } else {
      if (chain.trunk_length > 0) folded->trunk_length = folded->length + chain.trunk_length;
      folded->length += chain.length;
    }
    folded->Fold();
  }
  // The same for a chain that is here already, which it may destroy.
  void Fold(Chain& chain) {
    if (!Adjacent(chain.parent, chain.first)) return chain.Fold();
    const Chain copy = chain;
    by_first_.erase(copy.first);
    InsertFolded(copy);
  }

  Round lowest_last() const {
    return by_first_.empty() ? kLastRound : by_first_.begin()->second->last();
  }
  void ForgetThrough(Round round) {
    while (!by_first_.empty() && lowest_last() <= round) by_first_.erase(by_first_.begin());
  }
  const auto& all() const { return by_first_; }

 private:
  Map<Round, Owned<Chain>> by_first_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_STORAGE_CHAINS_H_
