// Reports HotStuff and chained HotStuff, from correct replicas only.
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

 private:
  internal::GroupEmitter<E> out_;
};

}  // namespace qtree

#endif  // QTREE_ADAPTERS_HOTSTUFF_H_
