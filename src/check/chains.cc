#include "check/chains.h"

#include <iterator>

namespace qtree::internal {

Chains::~Chains() {
  for (const auto& [first, chain] : by_first_) MeteredDelete<Chain>{&meter()}(chain);
}

Chain* Chains::Find(Round round) const {
  if (by_first_.empty()) return nullptr;
  auto after = by_first_.rbegin()->first <= round ? by_first_.end() : by_first_.upper_bound(round);
  if (after == by_first_.begin()) return nullptr;
  const auto& [first, chain] = *--after;
  // The key settles most misses without a visit to the chain.
  return first.major == round.major && chain->Contains(round) ? chain : nullptr;
}

Round Chains::FirstFrom(Round round) const {
  if (Find(round) != nullptr) return round;
  return by_first_.FirstKeyFrom(round).value_or(kLastRound);
}

Chain& Chains::Insert(const Chain& chain) {
  Owned<Chain> owned = MakeOwned<Chain>(meter(), chain);
  by_first_.insert(by_first_.end(), {chain.first, owned.get()});
  return *owned.release();
}

const Chain& Chains::InsertFolded(const Chain& chain) {
  Chain* folded = Adjacent(chain.parent, chain.first) ? Find(chain.parent) : nullptr;
  if (folded == nullptr) {
    folded = &Insert(chain);
  } else {
    if (chain.trunk_length > 0) folded->trunk_length = folded->length + chain.trunk_length;
    folded->length += chain.length;
  }
  folded->add = Claim::Folded(Op::kAdd);
  folded->folded = true;
  return *folded;
}

const Chain& Chains::Fold(const Chain& chain) {
  const Chain copy = chain;
  Erase(copy.first);
  return InsertFolded(copy);
}

void Chains::ForgetThrough(Round round) {
  while (!by_first_.empty() && lowest_last() <= round) Erase(by_first_.begin()->first);
}

void Chains::Erase(Round first) {
  const auto entry = by_first_.find(first);
  MeteredDelete<Chain>{&meter()}(entry->second);
  by_first_.erase(entry);
}

}  // namespace qtree::internal
