// Reports Raft, with any election and replication quorums. Use it with Protocol::kRaft.
//
//   qtree::RaftAdapter raft(producer);
//   raft.Elected(term);
//   raft.Appended(term, index, previous_term, qtree::Digest(entry));
//   raft.Committed(term, index);
//
// Except in Elected and Voted, `term` is the term stored in the entry, not the replica's current
// term.

#ifndef QTREE_ADAPTERS_RAFT_H_
#define QTREE_ADAPTERS_RAFT_H_

#include <cstdint>
#include <span>

#include "qtree/adapters/internal/group_emitter.h"
#include "qtree/event.h"

namespace qtree {

template <Emitter E>
class RaftAdapter {
 public:
  explicit constexpr RaftAdapter(E& emitter, std::uint64_t group = 0) noexcept
      : out_(emitter, group) {}

  // Entries up to this one will not be reported: they come from bootstrap, or predate the monitor.
  void StartedAfter(std::uint64_t term, std::uint64_t index) {
    out_.EmitIndexed(Event::Base({term, index}));
  }

  // This replica won the election. The emitter must name its source.
  void Elected(std::uint64_t term) { out_.EmitIndexed(Event::Lead({term, 0})); }

  // An entry went into the log, no-ops and configuration changes included. A leader must report it
  // and followers may. `previous_term` is the term of the entry before, or 0 for the first.
  void Appended(std::uint64_t term, std::uint64_t index, std::uint64_t previous_term,
                Event::Value digest = {}) {
    out_.EmitIndexed(Event::Add({term, index}, Before(index, previous_term), digest));
  }

  // A leader moved its commit index to this entry. Report that one entry, whatever its term, and
  // none of those that the index passed over.
  void Committed(std::uint64_t term, std::uint64_t index, Event::Value digest = {}) {
    out_.EmitIndexed(Event::Commit({term, index}, digest));
  }

  // A follower moved its commit index to this entry, on the word of the leader of `current_term`.
  void FollowerCommitted(std::uint64_t current_term, std::uint64_t term, std::uint64_t index,
                         Event::Value digest = {}) {
    // An older entry may be committed only as an ancestor, and terms in between may lack it.
    out_.EmitIndexed(term == current_term ? Event::Commit({term, index}, digest)
                                          : Event::Apply({term, index}, digest));
  }

  // The state machine executed this entry.
  void Applied(std::uint64_t term, std::uint64_t index, Event::Value digest = {}) {
    out_.EmitIndexed(Event::Apply({term, index}, digest));
  }

  // The digest of the state machine after this entry.
  void StateHashed(std::uint64_t term, std::uint64_t index, std::uint64_t digest) {
    out_.EmitIndexed(Event::State({term, index}, digest));
  }

  // Applied, by a state machine that stood at the entry `after_term`, `after_index`; both are 0 if
  // it was empty. Entries that need no execution count. Ask the state machine itself, not the log.
  void AppliedAfter(std::uint64_t term, std::uint64_t index, std::uint64_t after_term,
                    std::uint64_t after_index, Event::Value digest = {}) {
    out_.EmitIndexed(Event::ApplyAfter({term, index}, {after_term, after_index}, digest));
  }

  // Appended, Applied and AppliedAfter for entries of one term, one for each digest, whose indices
  // count up from `first_index`. The other arguments are those of the first entry.
  void AppendedBatch(std::uint64_t term, std::uint64_t first_index, std::uint64_t previous_term,
                     std::span<const std::uint64_t> digests) {
    out_.EmitIndexedBatch(Event::Add({term, first_index}, Before(first_index, previous_term), {}),
                          digests);
  }
  void AppliedBatch(std::uint64_t term, std::uint64_t first_index,
                    std::span<const std::uint64_t> digests) {
    out_.EmitIndexedBatch(Event::Apply({term, first_index}), digests);
  }
  void AppliedBatchAfter(std::uint64_t term, std::uint64_t first_index, std::uint64_t after_term,
                         std::uint64_t after_index, std::span<const std::uint64_t> digests) {
    out_.EmitIndexedBatch(Event::ApplyAfter({term, first_index}, {after_term, after_index}),
                          digests);
  }

  // This replica installed a snapshot that ends with this entry. `state_digest` is as for
  // StateHashed.
  void InstalledSnapshot(std::uint64_t term, std::uint64_t index, Event::Value state_digest = {}) {
    out_.EmitIndexed(Event::Snapshot({term, index}, state_digest));
  }

  // This replica granted its vote, or voted for itself. Never report a pre-vote.
  void Voted(std::uint64_t term, std::uint64_t candidate) {
    out_.EmitIndexed(Event::Vote({term, 0}, candidate));
  }
  // The same, with where its own log ends, as it compared it with the candidate's: its snapshot if
  // the log is empty, or 0, 0 if it has neither.
  void Voted(std::uint64_t term, std::uint64_t candidate, std::uint64_t last_term,
             std::uint64_t last_index) {
    out_.EmitIndexed(Event::Vote({term, 0}, candidate, {last_term, last_index}));
  }

  // This replica tells the leader of `current_term` that its log is durable up to this entry. A
  // leader calls it once its own write returns. `life` grows at each start, and must outlast a
  // lost disk: a clock that never steps back, or a counter that is kept elsewhere.
  void Acknowledged(std::uint64_t current_term, std::uint64_t term, std::uint64_t index,
                    std::uint64_t life) {
    // A leader of a term in between may lawfully overwrite an older entry.
    if (term == current_term) out_.EmitIndexed(Event::Ack({term, index}, life));
  }

  // This replica came up, with a log that ends as for Voted.
  void Restarted(std::uint64_t last_term, std::uint64_t last_index, std::uint64_t life) {
    out_.EmitIndexed(Event::Restart({last_term, last_index}, life));
  }

  // This replica removed this entry and those after it. Compaction and snapshots do not count.
  void Truncated(std::uint64_t term, std::uint64_t index) {
    out_.EmitIndexed(Event::Truncate({term, index}));
  }

  // This replica answered a client. The entry is a write's own, or the newest that a read reflects.
  void Replied(std::uint64_t term, std::uint64_t index) {
    out_.EmitIndexed(Event::Reply({term, index}));
  }
  // The same, for an answer that must not be stale. Event::Reply says what the times are.
  void Replied(std::uint64_t term, std::uint64_t index, std::uint64_t began, std::uint64_t ended) {
    out_.EmitIndexed(Event::Reply({term, index}, began, ended));
  }

  // An operator replaced the history, as by a restore. Call it once for the whole group, after the
  // old replicas have stopped and before the new ones start.
  void Reset() { out_.EmitIndexed(Event::Reset()); }

 private:
  static constexpr Round Before(std::uint64_t index, std::uint64_t previous_term) {
    return index == 0 ? kRoot : Round{previous_term, index - 1};
  }

  internal::GroupEmitter<E> out_;
};

}  // namespace qtree

#endif  // QTREE_ADAPTERS_RAFT_H_
