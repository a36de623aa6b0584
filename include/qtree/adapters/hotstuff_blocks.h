// Reports chained HotStuff, with commits on three-chains or on two (Jolteon), from correct replicas
// only. It takes blocks as they are: a parent need not be the block that a certificate names.
//
//   qtree::HotStuffBlockAdapter hotstuff(producer);  // With Protocol::kChainedHotStuff.
//   for (Block* b = certified; b != genesis && !std::exchange(b->reported, true); b = b->parent) {
//     hotstuff.Certified({b->height, b->digest}, {b->parent->height, b->parent->digest});
//   }
//   hotstuff.Committed({head->height, head->digest});
//
// Never report a mere proposal: a faulty leader may put one anywhere. A group uses this adapter or
// HotStuffAdapter, not both. docs/protocols.md has the argument for the mapping.

#ifndef QTREE_ADAPTERS_HOTSTUFF_BLOCKS_H_
#define QTREE_ADAPTERS_HOTSTUFF_BLOCKS_H_

#include <cstdint>

#include "qtree/adapters/internal/group_emitter.h"
#include "qtree/event.h"

namespace qtree {

struct BlockId {
  // The number at which a replica votes only once: the block's view or round if it has one, and
  // otherwise its height. It is above the parent's. 0 is genesis, whatever the digest.
  std::uint64_t height = 0;
  // Any 64 bits of the block's hash. Reports show the highest 32.
  std::uint64_t digest = 0;
};

namespace internal {

// Siblings get rounds of their own, since an ancestor may share its height with a certified block.
constexpr Round RoundOfBlock(BlockId block) noexcept {
  return block.height == 0 ? kRoot : Round{block.height, block.digest};
}

// Stands for all the blocks of a height.
constexpr Round RoundOfHeight(std::uint64_t height) noexcept { return {height, UINT64_MAX}; }

}  // namespace internal

template <Emitter E>
class HotStuffBlockAdapter {
 public:
  explicit constexpr HotStuffBlockAdapter(E& emitter, std::uint64_t group = 0) noexcept
      : out_(emitter, group) {}

  // Blocks up to this height may not be reported: a genesis block above 0, or blocks that predate
  // the monitor.
  void StartedAfter(std::uint64_t height) {
    out_.Emit(Event::Base(internal::RoundOfHeight(height)));
  }

  // This replica formed or checked a quorum certificate for the block, or for a descendant. So call
  // it for each ancestor too, back to one that has been reported. Genesis has no parent, and no
  // call.
  void Certified(BlockId block, BlockId parent) {
    out_.Emit(
        Event::Add(internal::RoundOfBlock(block), internal::RoundOfBlock(parent), block.digest));
  }

  // The commit rule landed on this block: it heads a three-chain, or a two-chain. Its ancestors go
  // to Executed alone, since forks may lawfully have been certified past them.
  void Committed(BlockId block) {
    if (block.height != 0) out_.Emit(Event::Commit(internal::RoundOfBlock(block), block.digest));
  }

  // This replica executed the block, which need have no certificate of its own.
  void Executed(BlockId block) {
    out_.Emit(Event::Apply(internal::RoundOfBlock(block), block.digest));
  }
  // The same, by a state machine that stood at `after`.
  void ExecutedAfter(BlockId block, BlockId after) {
    out_.Emit(Event::ApplyAfter(internal::RoundOfBlock(block), internal::RoundOfBlock(after),
                                block.digest));
  }

  // The digest of the state machine after this block.
  void StateHashed(BlockId block, std::uint64_t state_digest) {
    out_.Emit(Event::State(internal::RoundOfBlock(block), state_digest));
  }

  // This replica signed its one vote at this height. A timeout is no vote.
  void Voted(BlockId block) {
    out_.Emit(Event::Vote(internal::RoundOfHeight(block.height), block.digest));
  }

  // This replica took over another's state, as it stood after this block.
  void InstalledSnapshot(BlockId block, Event::Value state_digest = {}) {
    out_.Emit(Event::Snapshot(internal::RoundOfBlock(block), state_digest));
  }

  // This replica answered a client. The block is a write's own, or the newest that a read reflects.
  void Replied(BlockId block) { out_.Emit(Event::Reply(internal::RoundOfBlock(block))); }
  // The same, for an answer that must not be stale. Event::Reply says what the times are.
  void Replied(BlockId block, std::uint64_t began, std::uint64_t ended) {
    out_.Emit(Event::Reply(internal::RoundOfBlock(block), began, ended));
  }

  // An operator replaced the history, as by a restore. Call it once for the whole group, after the
  // old replicas have stopped and before the new ones start.
  void Reset() { out_.Emit(Event::Reset()); }

 private:
  internal::GroupEmitter<E> out_;
};

}  // namespace qtree

#endif  // QTREE_ADAPTERS_HOTSTUFF_BLOCKS_H_
