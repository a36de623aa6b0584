#include "etcd/member_history.h"

#include <variant>

namespace qtree::etcd {

void MemberHistory::Read(const Record& record) {
  if (const auto* entry = std::get_if<Entry>(&record)) {
    if (after_hard_state_ || held_entries_.size() == kMaxHeldEntries) ReleaseHeld();
    if (entry->forced) {
      ReadForcedEntry(*entry);
    } else {
      if (after_hard_state_) AcknowledgeSaved();
      ReadEntry(*entry);
    }
    after_hard_state_ = false;
  } else if (const auto* state = std::get_if<HardState>(&record)) {
    ReadCommit(*state);
    ReadVote(*state);
    after_hard_state_ = true;
  } else if (const auto* snapshot = std::get_if<Snapshot>(&record)) {
    ReadSnapshot(*snapshot);
  }
}

void MemberHistory::ReadEntry(const Entry& entry) {
  const std::uint64_t previous_index = entry.index - 1;
  if (received_ && received_->index == previous_index) InstallSnapshot();
  received_.reset();

  const std::optional<std::uint64_t> previous_term = terms_.At(previous_index);
  const std::uint64_t last_index = terms_.last().minor;
  const bool gap = has_entries_ && last_index != 0 && previous_index > last_index;
  has_entries_ = true;
  if (const std::optional<Round> displaced = terms_.DisplacedBy(entry.term, entry.index)) {
    raft_.Truncated(displaced->major, displaced->minor);
  }
  terms_.Append(entry.term, entry.index);

  if (entry.term == kBootstrapTerm) {
    raft_.StartedAfter(entry.term, entry.index);
  } else if (previous_term && (previous_term == entry.term || previous_index <= commit_)) {
    raft_.Appended(entry.term, entry.index, *previous_term, entry.digest);
  } else {
    held_entries_.push_back({entry, previous_term, gap ? previous_index - last_index : 0});
  }
}

// Forced entries take the term and the places of the entries that the survivor discards. As a base,
// they contradict nothing in its WAL or in those of the members that join it, in any order.
void MemberHistory::ReadForcedEntry(const Entry& entry) {
  ReleaseHeld();
  // Members that join later get these entries too, but from the leader of a later term.
  const bool is_survivor = entry.term == term_;
  const bool continues =
      terms_.last() == Round{entry.term, forced_index_} && entry.index == forced_index_ + 1;
  if (may_reset_ && is_survivor && !continues) raft_.Reset();
  received_.reset();
  forced_index_ = entry.index;
  terms_.Append(entry.term, entry.index);
  raft_.StartedAfter(entry.term, entry.index);
}

// etcd writes entries, then the hard state, and syncs. So an entry after a hard state shows that
// everything before it is durable. A WAL does not mark restarts, so there is only one life.
void MemberHistory::AcknowledgeSaved() {
  const Round last = terms_.last();
  if (last == acknowledged_ || last.minor <= forced_index_ || last.major == kBootstrapTerm) return;
  acknowledged_ = last;
  raft_.Acknowledged(term_, last.major, last.minor, /*life=*/0);
}

void MemberHistory::ReadVote(const HardState& state) {
  const bool is_new = state.term != term_ || state.vote != vote_;
  term_ = state.term;
  vote_ = state.vote;
  if (!is_new || vote_ == 0 || term_ <= kBootstrapTerm) return;
  // The log may have grown since the vote, but cannot have lost a committed entry.
  if (const Round last = terms_.last(); last != kRoot) {
    raft_.Voted(term_, vote_, last.major, last.minor);
  } else {
    raft_.Voted(term_, vote_);
  }
}

void MemberHistory::ReadCommit(const HardState& state) {
  if (state.commit <= commit_) return;  // Each new segment repeats it.
  if (after_hard_state_ || held_apply_) ReleaseHeld();
  commit_ = state.commit;
  if (received_ && received_->index <= commit_) InstallSnapshot();

  const std::optional<std::uint64_t> term = terms_.At(commit_);
  if (!term || term == kBootstrapTerm || commit_ <= forced_index_) return;
  if (term == state.term) {
    raft_.FollowerCommitted(state.term, *term, commit_);
  } else {
    held_apply_ = Round{*term, commit_};
  }
}

void MemberHistory::ReadSnapshot(const Snapshot& snapshot) {
  if (terms_.At(snapshot.index) == snapshot.term || snapshot.index == 0) return;

  bool built_on = false;
  if (snapshot.index <= commit_) {
    for (HeldEntry& held : held_entries_) {
      if (held.entry.index - 1 != snapshot.index) continue;
      held = {held.entry, snapshot.term};
      built_on = true;
    }
  }
  if (held_apply_ && held_apply_->minor == snapshot.index) held_apply_.reset();
  ReleaseHeld();

  raft_.InstalledSnapshot(snapshot.term, snapshot.index);
  if (!built_on && snapshot.index >= commit_ && !terms_.StartsAfter(snapshot.index)) {
    received_ = snapshot;
  }
}

void MemberHistory::InstallSnapshot() {
  terms_ = {};
  terms_.Append(received_->term, received_->index);
  received_.reset();
}

void MemberHistory::ReleaseHeld() {
  for (const auto& [entry, previous_term, missing_before] : held_entries_) {
    out_.lost += missing_before;
    if (previous_term) {
      raft_.Appended(entry.term, entry.index, *previous_term, entry.digest);
    } else {
      raft_.StartedAfter(entry.term, entry.index);
    }
  }
  held_entries_.clear();
  if (held_apply_) raft_.Applied(held_apply_->major, held_apply_->minor);
  held_apply_.reset();
}

void MemberHistory::Interrupt() {
  ReleaseHeld();
  terms_ = {};
  received_.reset();
  ++out_.lost;  // At least one, and there is no telling how many.
}

}  // namespace qtree::etcd
