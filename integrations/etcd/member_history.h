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

#include "etcd/event_list.h"
#include "etcd/log_terms.h"
#include "etcd/wal_record.h"
#include "qtree/adapters/raft.h"

namespace qtree::etcd {

class MemberHistory {
 public:
  explicit MemberHistory(EventList& out) : out_(out), raft_(out) {}

  void Read(const Record& record);

  // etcd may write a received snapshot's record just after the entries and the hard state that
  // build on it. Until the next record rules that out, events that would misread the old log are
  // held back. Call this when no next record is coming.
  void ReleaseHeld();

  // Records are missing here.
  void Interrupt();

  // Of the first entry in the WAL, or 0.
  [[nodiscard]] std::uint64_t first_index() const { return first_index_; }

 private:
  static constexpr std::size_t kMaxHeldEntries = 1024;

  struct HeldEntry {
    Entry entry;
    std::optional<std::uint64_t> previous_term;
    std::uint64_t missing_before = 0;
  };

  void ReadEntry(const Entry& entry);
  void ReadHardState(const HardState& state);
  void ReadSnapshot(const Snapshot& snapshot);
  void InstallSnapshot();

  EventList& out_;
  RaftAdapter<EventList> raft_;
  LogTerms terms_;
  std::uint64_t first_index_ = 0;
  std::uint64_t commit_ = 0;

  // A snapshot replaces the log only once a later record builds on it. After a crash in between,
  // etcd ignores it and goes on with the old log.
  std::optional<Snapshot> received_;

  std::vector<HeldEntry> held_entries_;
  std::optional<Round> held_apply_;
  bool after_hard_state_ = false;
};

}  // namespace qtree::etcd

#endif  // QTREE_INTEGRATIONS_ETCD_MEMBER_HISTORY_H_
