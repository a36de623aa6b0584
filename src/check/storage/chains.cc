#include "check/storage/chains.h"

#include <utility>

namespace qtree::internal {

Chain* Chains::Find(Round round) const {
  if (by_first_.empty()) return nullptr;
  auto after = by_first_.rbegin()->first <= round ? by_first_.end() : by_first_.upper_bound(round);
  if (after == by_first_.begin()) return nullptr;
  const auto& [first, chain] = *--after;
  // The key settles most misses without a visit to the chain.
  return first.major == round.major && chain->Contains(round) ? chain.get() : nullptr;
}

Round Chains::FirstFrom(Round round) const {
  if (Find(round) != nullptr) return round;
  return by_first_.FirstKeyFrom(round).value_or(kLastRound);
}

Chain& Chains::Insert(const Chain& chain) {
  Owned<Chain> owned = MakeOwned<Chain>(*by_first_.get_allocator().meter, chain);
  return *by_first_.emplace_hint(by_first_.end(), chain.first, std::move(owned))->second;
}

void Chains::InsertFolded(const Chain& chain) {
  Chain* folded = Adjacent(chain.parent, chain.first) ? Find(chain.parent) : nullptr;
  if (folded == nullptr) {
    folded = &Insert(chain);
  } else {
    if (chain.trunk_length > 0) folded->trunk_length = folded->length + chain.trunk_length;
    folded->length += chain.length;
  }
  folded->add = Claim::Folded(Op::kAdd);
  folded->folded = true;
}

void Chains::Fold(const Chain& chain) {
  const Chain copy = chain;
  by_first_.erase(copy.first);
  InsertFolded(copy);
}

void Chains::ForgetThrough(Round round) {
  while (!by_first_.empty() && lowest_last() <= round) by_first_.erase(by_first_.begin());
}

}  // namespace qtree::internal
