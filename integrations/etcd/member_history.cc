#include "etcd/member_history.h"

#include <variant>

namespace qtree::etcd {
namespace {

// Each founding member makes up these entries for itself. The first election is for term 2.
constexpr std::uint64_t kBootstrapTerm = 1;

}  // namespace

void MemberHistory::Read(const Record& record) {
  if (const auto* entry = std::get_if<Entry>(&record)) {
    if (after_hard_state_ || held_entries_.size() == kMaxHeldEntries) ReleaseHeld();
    ReadEntry(*entry);
    after_hard_state_ = false;
  } else if (const auto* state = std::get_if<HardState>(&record)) {
    ReadHardState(*state);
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
  const std::uint64_t last_index = terms_.last_index();
  const bool gap = first_index_ != 0 && last_index != 0 && previous_index > last_index;
  if (first_index_ == 0) first_index_ = entry.index;
  terms_.Append(entry.term, entry.index);

  if (entry.term == kBootstrapTerm) {
    raft_.StartedAfter(entry.term, entry.index);
  } else if (previous_term && (previous_term == entry.term || previous_index <= commit_)) {
    raft_.Appended(entry.term, entry.index, *previous_term, entry.digest);
  } else {
    held_entries_.push_back({entry, previous_term, gap ? previous_index - last_index : 0});
  }
}

void MemberHistory::ReadHardState(const HardState& state) {
  if (state.commit <= commit_) return;  // Each new segment repeats it.
  if (after_hard_state_ || held_apply_) ReleaseHeld();
  commit_ = state.commit;
  if (received_ && received_->index <= commit_) InstallSnapshot();

  const std::optional<std::uint64_t> term = terms_.At(commit_);
  if (!term || term == kBootstrapTerm) return;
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

  raft_.StartedAfter(snapshot.term, snapshot.index);
  raft_.Applied(snapshot.term, snapshot.index);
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
