// The added rounds of a log tree, stored as chains of consecutive rounds.

#ifndef QTREE_CHECK_CHAINS_H_
#define QTREE_CHECK_CHAINS_H_

#include <cstdint>

#include "check/claim.h"
#include "check/meter.h"

namespace qtree::internal {

// What a stable leader writes: rounds that follow one another, each the parent of the next.
struct Chain {
  Round RoundAt(std::uint64_t offset) const { return {first.major, first.minor + offset}; }
  Round last() const { return RoundAt(length - 1); }
  std::uint64_t OffsetOf(Round round) const { return round.minor - first.minor; }
  bool Contains(Round round) const {
    return round.major == first.major && OffsetOf(round) < length;
  }
  Round ParentOf(Round round) const {
    return round == first ? parent : Round{round.major, round.minor - 1};
  }
  bool folded() const { return adds == nullptr; }
  Claim AddOf(Round round) const {
    return folded() ? Claim::Folded(Op::kAdd) : adds[OffsetOf(round)];
  }

  Round first;
  std::uint64_t length = 1;
  std::uint64_t trunk_length = 0;  // The trunk always covers a prefix.
  Claim* adds = &only_add;         // Null once folded.
  std::uint64_t capacity = 1;
  Round parent;  // Of `first`.
  Claim only_add = kNoClaim;
};

class Chains {
 public:
  Chains(Meter& history, Meter& values)
      : history_(history), values_(values), by_first_(history), unfolded_(values) {}
  Chains(const Chains&) = delete;
  Chains& operator=(const Chains&) = delete;
  ~Chains();

  Chain* Find(Round round) const {
    return recent_ != nullptr && recent_->Contains(round) ? recent_ : Search(round);
  }

  // `round` must be new. `parent_chain` is the result of Find(parent).
  Chain& Insert(Round round, Round parent, Chain* parent_chain, const Claim& add);

  // The first round of the next chain, or kLastRound.
  Round NextAfter(const Chain& chain) const;

  // Drops the oldest values, and joins their chain to those that it continues. Like ForgetThrough,
  // it may destroy chains.
  const Chain& FoldOldest();

  Round lowest_last() const {
    return by_first_.empty() ? kLastRound : by_first_.begin()->second->last();
  }
  void ForgetThrough(Round round);

 private:
  // Values are freed a chain at a time, so this is the grain of folding: 32 KiB.
  static constexpr std::uint64_t kMaxCapacity = 2048;

  using Index = Map<Round, Chain*>;

  Chain* Search(Round round) const;
  Chain& Create(Round first, Round parent);
  Index::iterator Destroy(Index::iterator entry);
  void Reserve(Chain& chain, std::uint64_t capacity);
  void DropValues(Chain& chain);
  void SplitInHalf(Chain& chain);

  Meter& history_;
  Meter& values_;
  Index by_first_;
  Index unfolded_;  // The chains whose values are on the heap.
  mutable Chain* recent_ = nullptr;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_CHAINS_H_
