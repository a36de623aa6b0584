// Reports PBFT, from correct replicas only. Use it with Protocol::kPbft.
//
//   qtree::PbftAdapter pbft(producer);
//   pbft.Prepared(sequence, view, digest, carried_from_view);
//   pbft.Committed(sequence, view, digest);
//
// Never report a pre-prepare: a faulty primary may send several. Views start at 0, so reports show
// the view plus 1.

#ifndef QTREE_ADAPTERS_PBFT_H_
#define QTREE_ADAPTERS_PBFT_H_

#include <cstdint>
#include <optional>

#include "qtree/adapters/internal/group_emitter.h"
#include "qtree/event.h"

namespace qtree {

template <Emitter E>
class PbftAdapter {
 public:
  explicit constexpr PbftAdapter(E& emitter, std::uint64_t group = 0) noexcept
      : out_(emitter, group) {}

  // Sequence numbers up to this one were in use before the monitor.
  void StartedAfter(std::uint64_t sequence) { out_.Emit(Event::Base(), sequence); }

  // This replica holds a prepared certificate: its own, or one that it checked in a new-view
  // message. `carried_from` is the view of the certificate that the request was taken from; leave
  // it out for a new or null request. The prepare messages must agree on it as on the digest; see
  // docs/protocols.md if yours do not.
  void Prepared(std::uint64_t sequence, std::uint64_t view, std::uint64_t digest,
                std::optional<std::uint64_t> carried_from = {}) {
    const Round parent = internal::RoundOfView(carried_from);
    out_.Emit(Event::Add(internal::RoundOfView(view), parent, digest), sequence);
  }

  // This replica counted a quorum of commit messages in `view`.
  void Committed(std::uint64_t sequence, std::uint64_t view, Event::Value digest = {}) {
    out_.Emit(Event::Commit(internal::RoundOfView(view), digest), sequence);
  }

  // This replica executed the request.
  void Executed(std::uint64_t sequence, std::uint64_t digest) {
    out_.Emit(Event::Apply(kRoot, digest), sequence);
  }

  // The digest of the state machine after this sequence number, as in a checkpoint.
  void StateHashed(std::uint64_t sequence, std::uint64_t digest) {
    out_.Emit(Event::State(kRoot, digest), sequence);
  }

  // This replica is about to send its own prepare message, or its own commit message.
  void SentPrepare(std::uint64_t sequence, std::uint64_t view, std::uint64_t digest) {
    out_.Emit(Event::Vote(internal::RoundOfVote(view, 1), digest), sequence);
  }
  void SentCommit(std::uint64_t sequence, std::uint64_t view, std::uint64_t digest) {
    out_.Emit(Event::Vote(internal::RoundOfVote(view, 2), digest), sequence);
  }

  // This replica took over another's state, as it stood after this sequence number.
  void InstalledSnapshot(std::uint64_t sequence, Event::Value state_digest = {}) {
    out_.Emit(Event::Snapshot(kRoot, state_digest), sequence);
  }

  // This replica answered a client. The number is a write's own, or the newest that a read
  // reflects.
  void Replied(std::uint64_t sequence) { out_.Emit(Event::Reply(kRoot), sequence); }
  // The same, for an answer that must not be stale. Event::Reply says what the times are.
  void Replied(std::uint64_t sequence, std::uint64_t began, std::uint64_t ended) {
    out_.Emit(Event::Reply(kRoot, began, ended), sequence);
  }

  // An operator replaced the history, as by a restore. Call it once for the whole group, after the
  // old replicas have stopped and before the new ones start.
  void Reset() { out_.Emit(Event::Reset()); }

 private:
  internal::GroupEmitter<E> out_;
};

}  // namespace qtree

#endif  // QTREE_ADAPTERS_PBFT_H_
