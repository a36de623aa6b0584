// Reports HotStuff and chained HotStuff, from correct replicas only, where a block's parent is
// always the block that its certificate names. Otherwise use hotstuff_blocks.h.
//
//   qtree::HotStuffAdapter hotstuff(producer);
//   hotstuff.Certified(block.view, block.justify.view, digest);
//   hotstuff.Committed(block.view, digest);
//
// A block goes by the view in which it was proposed. Never report a proposal: a faulty leader may
// send several. Views may start at 0, so reports show the view plus 1.

#ifndef QTREE_ADAPTERS_HOTSTUFF_H_
#define QTREE_ADAPTERS_HOTSTUFF_H_

#include <cstdint>
#include <optional>

#include "qtree/adapters/internal/group_emitter.h"
#include "qtree/event.h"

namespace qtree {

template <Emitter E>
class HotStuffAdapter {
 public:
  explicit constexpr HotStuffAdapter(E& emitter, std::uint64_t group = 0) noexcept
      : out_(emitter, group) {}

  // Blocks up to this view will not be reported: a genesis block that has a view of its own, or
  // blocks that predate the monitor.
  void StartedAfter(std::uint64_t view) { out_.Emit(Event::Base(internal::RoundOfView(view))); }

  // This replica formed or checked a quorum certificate for the block. `parent_view` is the view of
  // the certified block that it extends, or std::nullopt for genesis.
  void Certified(std::uint64_t view, std::optional<std::uint64_t> parent_view,
                 std::uint64_t digest) {
    out_.Emit(Event::Add(internal::RoundOfView(view), internal::RoundOfView(parent_view), digest));
  }

  // The commit rule landed on this block: it has a commit certificate, or heads a three-chain. Its
  // ancestors go to Executed alone, since forks may lawfully have been certified past them.
  void Committed(std::uint64_t view, Event::Value digest = {}) {
    out_.Emit(Event::Commit(internal::RoundOfView(view), digest));
  }

  // This replica executed the block. Leave out dummy blocks, which have no certificate.
  void Executed(std::uint64_t view, Event::Value digest = {}) {
    out_.Emit(Event::Apply(internal::RoundOfView(view), digest));
  }

  // The digest of the state machine after this block.
  void StateHashed(std::uint64_t view, std::uint64_t digest) {
    out_.Emit(Event::State(internal::RoundOfView(view), digest));
  }

  // Executed, by a state machine that stood at the block of `after_view`, or at genesis.
  void ExecutedAfter(std::uint64_t view, std::optional<std::uint64_t> after_view,
                     Event::Value digest = {}) {
    out_.Emit(
        Event::ApplyAfter(internal::RoundOfView(view), internal::RoundOfView(after_view), digest));
  }

  // This replica signed its own vote. Chained HotStuff has one phase in a view.
  void Voted(std::uint64_t view, std::uint64_t digest, std::uint64_t phase = 0) {
    out_.Emit(Event::Vote(internal::RoundOfVote(view, phase), digest));
  }

  // This replica took over another's state, as it stood after this block.
  void InstalledSnapshot(std::uint64_t view, Event::Value state_digest = {}) {
    out_.Emit(Event::Snapshot(internal::RoundOfView(view), state_digest));
  }

  // This replica answered a client. The block is a write's own, or the newest that a read reflects.
  void Replied(std::uint64_t view) { out_.Emit(Event::Reply(internal::RoundOfView(view))); }
  // The same, for an answer that must not be stale. Event::Reply says what the times are.
  void Replied(std::uint64_t view, std::uint64_t began, std::uint64_t ended) {
    out_.Emit(Event::Reply(internal::RoundOfView(view), began, ended));
  }

  // An operator replaced the history, as by a restore. Call it once for the whole group, after the
  // old replicas have stopped and before the new ones start.
  void Reset() { out_.Emit(Event::Reset()); }

 private:
  internal::GroupEmitter<E> out_;
};

}  // namespace qtree

#endif  // QTREE_ADAPTERS_HOTSTUFF_H_
