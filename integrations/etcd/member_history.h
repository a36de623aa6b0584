// Turns one member's WAL records into events.
//
// A WAL records no role, so every member reports as a follower does. Its commits imply their
// ancestors and its adds carry the values, so there is no need for an apply of each entry.

#ifndef QTREE_INTEGRATIONS_ETCD_MEMBER_HISTORY_H_
#define QTREE_INTEGRATIONS_ETCD_MEMBER_HISTORY_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "etcd/wal_record.h"
#include "members/event_list.h"
#include "members/log_terms.h"
#include "qtree/adapters/raft.h"

namespace qtree::etcd {

class MemberHistory {
 public:
  // `may_reset`: no other input's events are mixed with these, so a reset has a place among them.
  MemberHistory(members::EventList& out, bool may_reset)
      : out_(out), raft_(out), may_reset_(may_reset) {}

  void Read(const Record& record);

  // etcd may write a received snapshot's record just after the entries and the hard state that
  // build on it. Until the next record rules that out, events that would misread the old log are
  // held back. Call this when no next record is coming.
  void ReleaseHeld();

  // Records are missing here.
  void Interrupt();

  [[nodiscard]] Round last() const { return terms_.last(); }
  [[nodiscard]] std::uint64_t commit_index() const { return commit_; }

 private:
  static constexpr std::size_t kMaxHeldEntries = 1024;

  struct HeldEntry {
    Entry entry;
    std::optional<std::uint64_t> previous_term;
    std::uint64_t missing_before = 0;
  };

  void ReadEntry(const Entry& entry);
  void ReadForcedEntry(const Entry& entry);
  void ReadCommit(const HardState& state);
  void ReadVote(const HardState& state);
  void ReadSnapshot(const Snapshot& snapshot);
  void InstallSnapshot();
  void AcknowledgeSaved();

  members::EventList& out_;
  RaftAdapter<members::EventList> raft_;
  bool may_reset_;
  members::LogTerms terms_;
  std::uint64_t term_ = 0;
  std::uint64_t vote_ = 0;
  std::uint64_t commit_ = 0;
  std::uint64_t forced_index_ = 0;  // Of the last forced entry.
  Round acknowledged_ = kRoot;

  // A snapshot replaces the log only once a later record builds on it. After a crash in between,
  // etcd ignores it and goes on with the old log.
  std::optional<Snapshot> received_;

  std::vector<HeldEntry> held_entries_;
  std::optional<Round> held_apply_;
  bool has_entries_ = false;
  bool after_hard_state_ = false;
};

}  // namespace qtree::etcd

#endif  // QTREE_INTEGRATIONS_ETCD_MEMBER_HISTORY_H_
