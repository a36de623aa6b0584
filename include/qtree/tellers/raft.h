// Counts a Raft server's elections, commits and reads again, and reports its changes of voters.
//
//   qtree::RaftTeller teller(producer, my_id);  // Or teller(producer, my_id, group).
//   teller.Configured(0, {voters});
//   teller.Campaigned(term);
//   teller.Granted(term, voter);
//   teller.Elected(term, last_index, commit_index);
//   teller.Acknowledged(term, follower, index);
//   teller.Committed(term, entry_term, index);
//
// `term` is the server's current term, or the one in an answer. Call it from one thread at a time.
// It allocates only in Changed. Past one of its limits it reports nothing.

#ifndef QTREE_TELLERS_RAFT_H_
#define QTREE_TELLERS_RAFT_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "qtree/adapters/internal/group_emitter.h"
#include "qtree/event.h"
#include "qtree/tellers/internal/configurations.h"
#include "qtree/tellers/sizes.h"
#include "qtree/voters.h"

namespace qtree {

template <Emitter E>
class RaftTeller {
 public:
  static constexpr std::size_t kMaxVoters = internal::VoterList::kCapacity;  // In each set.
  static constexpr std::size_t kMaxMembers = 64;  // That answer in one term, voters or not.
  // The one that was applied last, and those appended since.
  static constexpr std::size_t kMaxConfigurations = internal::RaftConfigurations::kCapacity;

  RaftTeller(E& emitter, std::uint64_t self, std::uint64_t group = 0) noexcept
      : out_(emitter, group), self_(self) {}

  // Voters.

  // The server has a configuration at this index: from the start, a snapshot or a leader. Leave out
  // learners. Throws std::invalid_argument if quorums of these sizes need not overlap.
  void Configured(std::uint64_t index, VoterSets voters, QuorumSizes sizes = {}) {
    configurations_.Append(index, voters, sizes);
  }

  // Replaces Configured for a change that this server appends as leader, between majorities.
  void Changed(std::uint64_t term, std::uint64_t index, VoterSets to,
               std::optional<LastChange> last = {}) {
    Truncated(index);
    if (const auto change = Judge({term, index}, to, last); change && term != excused_) {
      out_.EmitIndexed(Event::Members({term, index}, *change));
    }
    Configured(index, to);
  }

  // The log is applied up to here. Until a change is, a quorum from before it is lawful too.
  void Applied(std::uint64_t index) { configurations_.Apply(index); }

  // The entry at this index is gone, with those after it.
  void Truncated(std::uint64_t index) { configurations_.Truncate(index); }

  // Answers. Pass only those that say yes, and never a pre-vote.

  void Granted(std::uint64_t term, std::uint64_t voter) {
    if (Member* member = Hear(term, voter)) member->granted = true;
  }

  // The member's log matches the leader's up to `index`, by an append or a snapshot. Learners too.
  void Acknowledged(std::uint64_t term, std::uint64_t member_id, std::uint64_t index) {
    if (Member* member = Hear(term, member_id)) member->matched = std::max(member->matched, index);
  }

  // The leader's own write has returned. If this is never called, its copy counts at once.
  void Stored(std::uint64_t term, std::uint64_t index) {
    hears_own_writes_ = true;
    Acknowledged(term, self_, index);
  }

  // The member answered, in this term, a message that was sent at `sent`: a time, or a count of
  // heartbeats, that never steps back. Here a refused append says yes too.
  void Confirmed(std::uint64_t term, std::uint64_t member_id, std::uint64_t sent) {
    if (Member* member = Hear(term, member_id)) {
      member->confirmed = std::max(member->confirmed.value_or(0), sent);
    }
  }

  // Steps. Report each before its entries are applied.

  // The server is about to ask for votes. Without this, its election is not counted.
  void Campaigned(std::uint64_t term) {
    if (Enter(term)) state_.campaigned = true;
  }

  // It has just won. Without this, nothing else in the term is counted. `commit_index` is the
  // highest that it knew, or was told as a follower, even if it has yet to act on that.
  void Elected(std::uint64_t term, std::uint64_t last_index, std::uint64_t commit_index) {
    if (!Enter(term) || state_.leads) return;
    state_.leads = true;
    state_.inherited = last_index;
    state_.committed = commit_index;
    if (!state_.campaigned) return;
    Tell(QuorumFor::kLead, {term, 0},
         [&](const Member& member) { return member.granted || member.id == self_; });
  }

  // It moved its commit index to the entry (`entry_term`, `index`).
  void Committed(std::uint64_t term, std::uint64_t entry_term, std::uint64_t index) {
    if (!Leads(term) || index <= state_.committed) return;
    state_.committed = index;
    // A later leader can overwrite an older term's entry, unless every voter holds it, or a quorum
    // holds an entry of this term after it.
    const bool is_everywhere = std::ranges::any_of(configurations_.all(), [&](const auto& sets) {
      const auto holds = [&](std::uint64_t id) { return Holds(Find(id), index); };
      return std::ranges::all_of(sets.voters.ids(), holds) &&
             std::ranges::all_of(sets.outgoing.ids(), holds);
    });
    const std::uint64_t needed = is_everywhere ? index : std::max(index, state_.inherited + 1);
    Tell(QuorumFor::kCommit, {entry_term, index},
         [&](const Member& member) { return Holds(member, needed); });
  }

  // It serves a read at `index` because a quorum has confirmed it (ReadIndex), not on a lease. Only
  // messages sent at `began` or later count, on the clock that Confirmed uses.
  void Read(std::uint64_t term, std::uint64_t index, std::uint64_t began) {
    if (!Leads(term)) return;
    Tell(QuorumFor::kRead, {term, index}, [&](const Member& member) {
      return member.id == self_ || (member.confirmed && *member.confirmed >= began);
    });
  }

  // The library may lawfully do without a quorum in this term, as in a forced recovery.
  void Excuse(std::uint64_t term) { excused_ = term; }

 private:
  struct Member {
    std::uint64_t id = 0;
    std::uint64_t matched = 0;
    std::optional<std::uint64_t> confirmed = {};
    bool granted = false;
  };

  struct TermState {
    std::uint64_t term = 0;
    std::uint64_t inherited = 0;  // Entries after this one are of `term`.
    std::uint64_t committed = 0;
    std::size_t member_count = 0;
    bool campaigned = false;
    bool leads = false;
    bool missed_an_answer = false;
  };

  // False for a term that is over.
  bool Enter(std::uint64_t term) {
    if (term > state_.term) state_ = {.term = term};
    return term == state_.term;
  }
  [[nodiscard]] bool Leads(std::uint64_t term) const { return term == state_.term && state_.leads; }

  Member* Hear(std::uint64_t term, std::uint64_t id) {
    if (!Enter(term)) return nullptr;
    for (Member& member : std::span(members_).first(state_.member_count)) {
      if (member.id == id) return &member;
    }
    if (state_.member_count < kMaxMembers) return &(members_[state_.member_count++] = {.id = id});
    state_.missed_an_answer = true;
    return nullptr;
  }

  [[nodiscard]] Member Find(std::uint64_t id) const {
    for (const Member& member : std::span(members_).first(state_.member_count)) {
      if (member.id == id) return member;
    }
    return {.id = id};
  }

  [[nodiscard]] bool Holds(const Member& member, std::uint64_t index) const {
    if (member.id == self_ && (!hears_own_writes_ || index <= state_.inherited)) return true;
    return member.matched >= index;
  }

  [[nodiscard]] std::optional<VoterChange> Judge(Round round, VoterSets to,
                                                 std::optional<LastChange> last) const {
    const std::span known = configurations_.all();
    if (known.empty() || !known.back().IsCountable()) return std::nullopt;
    const VoterChange change = internal::TryJudgeChange(round, known.back().sets(), to, last);
    if (change.voters_after == 0) return std::nullopt;
    return change;
  }

  // Reports the count under the newest configuration that has a quorum, or else under the newest.
  template <typename Counts>
  void Tell(QuorumFor step, Round round, Counts counts) const {
    if (state_.missed_an_answer || state_.term == excused_ || !configurations_.AreKnown()) return;
    const auto count = [&](const internal::VoterList& list, std::uint64_t needs, bool outgoing) {
      QuorumCount result = {list.ids().size(), 0, needs, outgoing};
      for (const std::uint64_t id : list.ids()) result.heard += counts(Find(id)) ? 1U : 0U;
      return result;
    };
    const auto suffices = [](const QuorumCount& set) {
      return set.voters == 0 || set.heard >= (set.needs != 0 ? set.needs : set.voters / 2 + 1);
    };
    std::array<QuorumCount, 2> best = {};
    bool has_quorum = false;
    for (const internal::RaftConfiguration& sets : configurations_.all()) {
      const std::array both = {count(sets.voters, internal::SizeFor(step, sets.sizes), false),
                               count(sets.outgoing, 0, true)};
      const bool is_quorum = std::ranges::all_of(both, suffices);
      if (is_quorum || !has_quorum) best = both;
      has_quorum |= is_quorum;
    }
    for (const QuorumCount& set : best) {
      if (set.voters != 0) out_.EmitIndexed(Event::Quorum(step, round, set));
    }
  }

  internal::GroupEmitter<E> out_;
  std::uint64_t self_;
  bool hears_own_writes_ = false;
  std::uint64_t excused_ = 0;  // No leader has term 0.
  TermState state_;
  std::array<Member, kMaxMembers> members_ = {};
  internal::RaftConfigurations configurations_;
};

}  // namespace qtree

#endif  // QTREE_TELLERS_RAFT_H_
