// Compares a libraft server with what has been reported of it, and reports the difference.
// A detail of <qtree/libraft.h>.

#ifndef QTREE_LIBRAFT_REPORTER_H_
#define QTREE_LIBRAFT_REPORTER_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <utility>

#include "qtree/adapters/raft.h"
#include "qtree/event.h"
#include "qtree/libraft/recount.h"

extern "C" {
#include <raft.h>
}

namespace qtree::internal {

// Lets one observer type serve every emitter.
class AnyEmitter {
 public:
  template <Emitter E>
  explicit AnyEmitter(E& emitter)
      : emitter_(&emitter),
        emit_([](void* target, const Event& event) { static_cast<E*>(target)->Emit(event); }),
        emit_range_([](void* target, const Range& range) {
          internal::EmitRange(*static_cast<E*>(target), range);
        }) {}

  void Emit(const Event& event) const { emit_(emitter_, event); }
  void EmitRange(const Range& range) const { emit_range_(emitter_, range); }

 private:
  void* emitter_;
  void (*emit_)(void*, const Event&);
  void (*emit_range_)(void*, const Range&);
};

template <>
inline constexpr bool kTakesRanges<AnyEmitter> = true;

class LibraftReporter {
 public:
  LibraftReporter(const raft& server, AnyEmitter& emitter, std::uint64_t group,
                  std::optional<std::uint64_t> life)
      : server_(server), log_(server.log), adapter_(emitter, group), life_(life) {
    if (life) recount_.emplace(server, emitter, group);
  }

  void TolerateOldTermCommits() { tolerates_old_term_commits_ = true; }

  // Reports the log that came from disk, so that a monitor that started with us can check it.
  void Start() {
    adapter_.StartedAfter(1, kBootstrapIndex);
    // raft_recover writes an entry of term 1 on top of later terms: a new beginning.
    for (raft_index index = log_.offset + 2; index <= LastIndex(); ++index) {
      if (TermAt(index) >= TermAt(index - 1)) continue;
      adapter_.StartedAfter(TermAt(index - 1), index - 1);
      BeginAfter({TermAt(index), index});
    }
    if (life_) adapter_.Restarted(Last().major, Last().minor, *life_);
    Update();
  }

  // The last `count` entries are new. They may have replaced others.
  void Appended(unsigned count) {
    appended_ = std::min(appended_, std::max(kBootstrapIndex, LastIndex() - count));
    Update();
    if (recount_) recount_->Appended(LastIndex(), {TermAt(committed_), committed_});
  }

  // libraft has yet to see this message.
  void Receiving(const raft_message& message) {
    Update();
    if (recount_) recount_->Hear(message, LastIndex());
  }

  // The entry at `index` is about to go, with those after it.
  void Truncated(raft_index index) {
    if (life_ && EntryAt(index) != nullptr) adapter_.Truncated(TermAt(index), index);
  }

  // The state machine is given the next command, and then has accepted it.
  void Executing() {
    Update();
    ReportApply(server_.last_applied + 1);
  }
  void Executed() { AdvanceState(server_.last_applied + 1); }

  void Update() {
    ReportVote();
    if (recount_) recount_->FollowRole(Last().minor);
    ReportElection();
    ReportSnapshot();
    ReportEntries();
    ReportAck();
    ReportCommit();
    ReportSilentApplies();
    if (recount_) recount_->Applied();
  }

 private:
  // raft_bootstrap writes this entry on each server, with no leader.
  static constexpr raft_index kBootstrapIndex = 1;

  // Entries up to this one are not reported.
  void BeginAfter(Round entry) {
    beginning_ = appended_ = committed_ = applied_ = entry.minor;
    state_ = entry;
  }

  // A pre-vote changes neither field.
  void ReportVote() {
    const std::pair vote(server_.current_term, server_.voted_for);
    if (!life_ || server_.voted_for == 0 || vote == vote_) return;
    vote_ = vote;
    adapter_.Voted(server_.current_term, server_.voted_for, Last().major, Last().minor);
  }

  void ReportElection() {
    if (server_.state != RAFT_LEADER || server_.current_term == led_term_) return;
    led_term_ = server_.current_term;
    // The last remaining voter takes over without an election, or a term of its own.
    if (server_.voted_for == server_.id) adapter_.Elected(led_term_);
  }

  void ReportSnapshot() {
    const raft_index index = log_.snapshot.last_index;
    if (index <= applied_) return;
    const raft_term term = log_.snapshot.last_term;
    if (life_) {
      adapter_.InstalledSnapshot(term, index);
    } else {
      adapter_.StartedAfter(term, index);
      adapter_.Applied(term, index);
    }
    BeginAfter({term, index});
  }

  void ReportEntries() {
    raft_index last = LastIndex();
    if (appended_ >= last) return;
    // A server on its own keeps its term across a crash, and reuses an index that it had not
    // stored. Nobody saw that entry.
    if (IsAlone()) last = std::min(last, server_.last_stored);
    while (appended_ < last) {
      const raft_index first = appended_ + 1;
      const raft_term term = TermAt(first);
      std::array<std::uint64_t, 64> digests;
      std::size_t count = 0;
      for (; count < digests.size() && first + count <= last; ++count) {
        const raft_entry* entry = EntryAt(first + count);
        if (entry == nullptr || entry->term != term) break;
        digests[count] = DigestOf(*entry);
      }
      appended_ += std::max<std::size_t>(count, 1);
      adapter_.AppendedBatch(term, first, TermAt(first - 1), {digests.data(), count});
    }
  }

  // `last_stored` is what a reply says and a leader counts. Messages would not do: a rejection can
  // look like a success, and name an entry that is only in memory.
  void ReportAck() {
    if (!life_) return;
    const Round stored = {TermAt(server_.last_stored), server_.last_stored};
    if (stored <= acked_) return;
    acked_ = stored;
    adapter_.Acknowledged(server_.current_term, stored.major, stored.minor, *life_);
  }

  void ReportCommit() {
    if (server_.commit_index <= committed_) return;
    committed_ = server_.commit_index;
    const raft_term term = TermAt(committed_);
    if (term == 0) return;
    const bool leads = server_.state == RAFT_LEADER;
    saw_commit_ = saw_commit_ || leads || term == server_.current_term;
    // Its commit came before this start, and an idle cluster never makes another.
    if (!saw_commit_) adapter_.StartedAfter(term, committed_);
    if (leads) {
      const bool is_tolerated = tolerates_old_term_commits_ && term != server_.current_term;
      if (recount_ && !is_tolerated) recount_->Committed(term, committed_);
      adapter_.Committed(term, committed_);
    } else {
      adapter_.FollowerCommitted(server_.current_term, term, committed_);
    }
  }

  // Barriers and configurations, which need no state machine. A command that never reached it is
  // left out, and so shows as a gap.
  void ReportSilentApplies() {
    while (applied_ < server_.last_applied) {
      const raft_entry* entry = EntryAt(++applied_);
      if (entry == nullptr || entry->type == RAFT_COMMAND) continue;
      ReportApply(applied_);
      AdvanceState(applied_);
    }
  }

  void ReportApply(raft_index index) {
    const raft_entry* entry = EntryAt(index);
    if (entry == nullptr || index <= beginning_) return;
    if (life_) {
      adapter_.AppliedAfter(entry->term, index, state_.major, state_.minor, DigestOf(*entry));
    } else {
      adapter_.Applied(entry->term, index, DigestOf(*entry));
    }
  }

  void AdvanceState(raft_index index) {
    if (index > beginning_) state_ = {TermAt(index), index};
  }

  [[nodiscard]] bool IsAlone() const {
    const std::span servers(server_.configuration.servers, server_.configuration.n);
    return std::none_of(servers.begin(), servers.end(), [this](const raft_server& other) {
      return other.id != server_.id && other.role != RAFT_SPARE;
    });
  }

  // The log is a circular buffer, whose first entry has the index `offset + 1`.
  [[nodiscard]] raft_index LastIndex() const {
    return log_.offset + log_.back - log_.front + (log_.back < log_.front ? log_.size : 0);
  }

  [[nodiscard]] Round Last() const {
    const raft_index index = std::max(LastIndex(), log_.snapshot.last_index);
    return {TermAt(index), index};
  }

  [[nodiscard]] const raft_entry* EntryAt(raft_index index) const {
    if (index <= log_.offset || index > LastIndex()) return nullptr;
    const raft_index slot = log_.front + (index - log_.offset - 1);
    return &log_.entries[slot < log_.size ? slot : slot - log_.size];
  }

  // Zero if the entry is gone.
  [[nodiscard]] raft_term TermAt(raft_index index) const {
    if (const raft_entry* entry = EntryAt(index)) return entry->term;
    return index == log_.snapshot.last_index ? log_.snapshot.last_term : 0;
  }

  static std::uint64_t DigestOf(const raft_entry& entry) {
    if (entry.type == RAFT_BARRIER) return RAFT_BARRIER;  // Its bytes are never initialised.
    return Digest({static_cast<const std::byte*>(entry.buf.base), entry.buf.len}) + entry.type;
  }

  const raft& server_;
  const raft_log& log_;
  RaftAdapter<AnyEmitter> adapter_;
  const std::optional<std::uint64_t> life_;
  std::optional<LibraftRecount<AnyEmitter>> recount_;
  bool tolerates_old_term_commits_ = false;
  bool saw_commit_ = false;
  raft_index beginning_ = kBootstrapIndex;
  Round state_ = {1, kBootstrapIndex};  // Where the state machine stands.
  // How far each kind of event has been reported.
  std::pair<raft_term, raft_id> vote_;
  raft_term led_term_ = 0;
  Round acked_ = {1, kBootstrapIndex};
  raft_index appended_ = kBootstrapIndex;
  raft_index committed_ = kBootstrapIndex;
  raft_index applied_ = kBootstrapIndex;
};

}  // namespace qtree::internal

#endif  // QTREE_LIBRAFT_REPORTER_H_
