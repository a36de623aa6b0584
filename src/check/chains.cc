#include "check/chains.h"

#include <algorithm>
#include <iterator>

namespace qtree::internal {

Chains::~Chains() {
  for (const auto& [first, chain] : by_first_) {
    if (chain->capacity > 1) Metered<Claim>(values_).deallocate(chain->adds, chain->capacity);
    MeteredDelete<Chain>{&history_}(chain);
  }
}

Chain* Chains::Search(Round round) const {
  if (by_first_.empty()) return nullptr;
  auto after = by_first_.rbegin()->first <= round ? by_first_.end() : by_first_.upper_bound(round);
  if (after == by_first_.begin()) return nullptr;
  const auto& [first, chain] = *--after;
  // The key settles most misses without a visit to the chain.
  if (first.major != round.major || !chain->Contains(round)) return nullptr;
  return recent_ = chain;
}

Chain& Chains::Insert(Round round, Round parent, Chain* parent_chain, const Claim& add) {
  const bool continues =
      parent_chain != nullptr && Adjacent(parent, round) && !parent_chain->folded();
  if (continues && parent_chain->length < kMaxCapacity) {
    Chain& chain = *parent_chain;
    if (chain.length == chain.capacity) Reserve(chain, std::min(chain.length * 2, kMaxCapacity));
    chain.adds[chain.length++] = add;
    return chain;
  }
  Chain& chain = Create(round, parent);
  chain.only_add = add;
  if (continues) Reserve(chain, kMaxCapacity);
  return chain;
}

Round Chains::NextAfter(const Chain& chain) const {
  if (by_first_.rbegin()->second == &chain) return kLastRound;
  return by_first_.upper_bound(chain.first)->first;
}

const Chain& Chains::FoldOldest() {
  Chain* chain = unfolded_.begin()->second;
  // Replicas are about to apply the newest entries, so those go last.
  if (unfolded_.size() == 1) SplitInHalf(*chain);
  DropValues(*chain);

  auto entry = by_first_.find(chain->first);
  while (entry != by_first_.begin()) {
    Chain& previous = *std::prev(entry)->second;
    if (previous.last() != chain->parent || !Adjacent(chain->parent, chain->first)) break;
    DropValues(previous);
    if (chain->trunk_length > 0) previous.trunk_length = previous.length + chain->trunk_length;
    previous.length += chain->length;
    chain = &previous;
    entry = std::prev(Destroy(entry));
  }
  return *chain;
}

void Chains::ForgetThrough(Round round) {
  while (!by_first_.empty() && lowest_last() <= round) Destroy(by_first_.begin());
}

Chain& Chains::Create(Round first, Round parent) {
  Owned<Chain> chain = MakeOwned<Chain>(history_);
  chain->first = first;
  chain->parent = parent;
  by_first_.insert(by_first_.end(), {first, chain.get()});
  return *(recent_ = chain.release());
}

Chains::Index::iterator Chains::Destroy(Index::iterator entry) {
  const Owned<Chain> chain(entry->second, {&history_});
  DropValues(*chain);
  recent_ = nullptr;
  return by_first_.erase(entry);
}

void Chains::Reserve(Chain& chain, std::uint64_t capacity) {
  unfolded_.try_emplace(unfolded_.end(), chain.first, &chain);
  Metered<Claim> allocator(values_);
  Claim* adds = allocator.allocate(capacity);
  std::copy_n(chain.adds, chain.length, adds);
  if (chain.capacity > 1) allocator.deallocate(chain.adds, chain.capacity);
  chain.adds = adds;
  chain.capacity = capacity;
}

void Chains::DropValues(Chain& chain) {
  if (chain.capacity > 1) {
    Metered<Claim>(values_).deallocate(chain.adds, chain.capacity);
    unfolded_.erase(chain.first);
  }
  chain.adds = nullptr;
  chain.capacity = 0;
}

void Chains::SplitInHalf(Chain& chain) {
  const std::uint64_t kept = chain.length / 2;
  if (kept == 0) return;
  const std::uint64_t cut = chain.length - kept;
  Chain& upper = Create(chain.RoundAt(cut), chain.RoundAt(cut - 1));
  if (kept > 1) Reserve(upper, kept);
  std::copy_n(chain.adds + cut, kept, upper.adds);
  upper.length = kept;
  upper.trunk_length = std::max(chain.trunk_length, cut) - cut;
  chain.length = cut;
  chain.trunk_length -= upper.trunk_length;
}

}  // namespace qtree::internal
