// Reports Raft, with any election and replication quorums. Use it with Protocol::kRaft.
//
//   qtree::RaftAdapter raft(producer);
//   raft.Elected(term);
//   raft.Appended(term, index, previous_term, qtree::Digest(entry));
//   raft.Committed(term, index);
//
// Except in Elected, `term` is the term stored in the entry, not the replica's current term.

#ifndef QTREE_ADAPTERS_RAFT_H_
#define QTREE_ADAPTERS_RAFT_H_

#include <cstdint>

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
    out_.Emit(Event::Base({term, index}));
  }

  // This replica won the election. The emitter must name its source.
  void Elected(std::uint64_t term) { out_.Emit(Event::Lead({term, 0})); }

  // An entry went into the log, no-ops and configuration changes included. A leader must report it
  // and followers may. `previous_term` is the term of the entry before, or 0 for the first.
  void Appended(std::uint64_t term, std::uint64_t index, std::uint64_t previous_term,
                Event::Value digest = {}) {
    const Round parent = index == 0 ? kRoot : Round{previous_term, index - 1};
    out_.Emit(Event::Add({term, index}, parent, digest));
  }

  // A leader moved its commit index to this entry. Report that one entry, whatever its term, and
  // none of those that the index passed over.
  void Committed(std::uint64_t term, std::uint64_t index, Event::Value digest = {}) {
    out_.Emit(Event::Commit({term, index}, digest));
  }

  // A follower moved its commit index to this entry, on the word of the leader of `current_term`.
  void FollowerCommitted(std::uint64_t current_term, std::uint64_t term, std::uint64_t index,
                         Event::Value digest = {}) {
    // An older entry may be committed only as an ancestor, and terms in between may lack it.
    out_.Emit(term == current_term ? Event::Commit({term, index}, digest)
                                   : Event::Apply({term, index}, digest));
  }

  // The state machine executed this entry, or installed a snapshot that ends with it.
  void Applied(std::uint64_t term, std::uint64_t index, Event::Value digest = {}) {
    out_.Emit(Event::Apply({term, index}, digest));
  }

  // The digest of the state machine after this entry.
  void StateHashed(std::uint64_t term, std::uint64_t index, std::uint64_t digest) {
    out_.Emit(Event::State({term, index}, digest));
  }

 private:
  internal::GroupEmitter<E> out_;
};

}  // namespace qtree

#endif  // QTREE_ADAPTERS_RAFT_H_
