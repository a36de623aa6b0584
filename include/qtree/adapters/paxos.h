// Reports Paxos, Multi-Paxos, Cheap Paxos, Stoppable Paxos and Flexible Paxos.
//
//   qtree::PaxosAdapter paxos(producer);
//   paxos.Proposed(slot, {number, node}, qtree::Digest(command), highest_vote_ballot);
//   paxos.Chosen(slot, {number, node}, qtree::Digest(command));
//
// Single-decree Paxos uses one slot. Ballots may start at 0, so reports show their number plus 1.

#ifndef QTREE_ADAPTERS_PAXOS_H_
#define QTREE_ADAPTERS_PAXOS_H_

#include <compare>
#include <cstdint>
#include <optional>

#include "qtree/adapters/internal/group_emitter.h"
#include "qtree/event.h"

namespace qtree {

// Ordered by number, then by node. Leave `node` out if no two proposers share a number.
struct Ballot {
  std::uint64_t number = 0;
  std::uint64_t node = 0;

  friend constexpr auto operator<=>(const Ballot&, const Ballot&) = default;
};

namespace internal {

constexpr Round RoundOfBallot(std::optional<Ballot> ballot) noexcept {
  return ballot ? Round{ballot->number + 1, ballot->node} : kRoot;
}

}  // namespace internal

template <Emitter E>
class PaxosAdapter {
 public:
  explicit constexpr PaxosAdapter(E& emitter, std::uint64_t group = 0) noexcept
      : out_(emitter, group) {}

  // Slots up to this one were in use before the monitor, so their history may be missing.
  void StartedAfter(std::uint64_t slot) { out_.Emit(Event::Base(), slot); }

  // This proposer has a quorum of promises. The emitter must name its source.
  void Elected(Ballot ballot) { out_.Emit(Event::Lead(internal::RoundOfBallot(ballot))); }

  // The proposer is about to send accept requests (phase 2a). `adopted_from` is the ballot of the
  // vote whose value it took from the promises. Leave it out if the proposer was free to choose.
  // It is `ballot` itself if the proposer has prepared again, and repeats its proposal.
  void Proposed(std::uint64_t slot, Ballot ballot, std::uint64_t digest,
                std::optional<Ballot> adopted_from = {}) {
    // A repeat must have the first proposal's value, but says nothing of where that came from.
    const Round parent =
        adopted_from == ballot ? kUnknownParent : internal::RoundOfBallot(adopted_from);
    out_.Emit(Event::Add(internal::RoundOfBallot(ballot), parent, digest), slot);
  }

  // This replica counted a quorum of votes in `ballot`.
  void Chosen(std::uint64_t slot, Ballot ballot, Event::Value digest = {}) {
    out_.Emit(Event::Commit(internal::RoundOfBallot(ballot), digest), slot);
  }

  // This replica took the value as decided, however it heard of it.
  void Learned(std::uint64_t slot, std::uint64_t digest) {
    out_.Emit(Event::Apply(kRoot, digest), slot);
  }

  // The digest of the state machine after this slot.
  void StateHashed(std::uint64_t slot, std::uint64_t digest) {
    out_.Emit(Event::State(kRoot, digest), slot);
  }

  // Replaces Proposed for an observer that sees accept requests, but not the promises behind them.
  void SawProposal(std::uint64_t slot, Ballot ballot, std::uint64_t digest) {
    out_.Emit(Event::Add(internal::RoundOfBallot(ballot), kUnknownParent, digest), slot);
  }

  // This replica took over another's state, as it stood after this slot.
  void InstalledSnapshot(std::uint64_t slot, Event::Value state_digest = {}) {
    out_.Emit(Event::Snapshot(kRoot, state_digest), slot);
  }

  // This replica answered a client. The slot is a write's own, or the newest that a read reflects.
  void Replied(std::uint64_t slot) { out_.Emit(Event::Reply(kRoot), slot); }
  // The same, for an answer that must not be stale. Event::Reply says what the times are.
  void Replied(std::uint64_t slot, std::uint64_t began, std::uint64_t ended) {
    out_.Emit(Event::Reply(kRoot, began, ended), slot);
  }

  // An operator replaced the history, as by a restore. Call it once for the whole group, after the
  // old replicas have stopped and before the new ones start.
  void Reset() { out_.Emit(Event::Reset()); }

 private:
  internal::GroupEmitter<E> out_;
};

}  // namespace qtree

#endif  // QTREE_ADAPTERS_PAXOS_H_
