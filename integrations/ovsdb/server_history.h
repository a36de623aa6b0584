// Turns the records of one OVSDB file into events.
//
// Every server reports as a follower does. Its commits imply their ancestors and its adds carry the
// values, so there is no need for an apply of each entry.

#ifndef QTREE_INTEGRATIONS_OVSDB_SERVER_HISTORY_H_
#define QTREE_INTEGRATIONS_OVSDB_SERVER_HISTORY_H_

#include <cstdint>
#include <functional>
#include <string_view>

#include "members/event_list.h"
#include "members/log_terms.h"
#include "ovsdb/record.h"
#include "qtree/adapters/raft.h"

namespace qtree::ovsdb {

class ServerHistory {
 public:
  // For a server that has joined. `source_of` names other servers.
  ServerHistory(members::EventList& out, const Header& header,
                std::function<SourceId(Id)> source_of);

  // Any record but the header. Returns what is missing before it, if anything; that counts as lost.
  std::string_view Read(const Record& record);

  // The server syncs in the background, so a record that can be read may yet be lost with the
  // power, and is no ack. Call this when the file is replaced: its reader has outlived it, so the
  // power held.
  void AcknowledgeCommitted();

  [[nodiscard]] Round last() const { return terms_.last(); }
  [[nodiscard]] std::uint64_t commit_index() const { return commit_index_; }

 private:
  std::string_view ReadEntry(const Entry& entry);
  std::string_view ReadCommit(std::uint64_t index);

  members::EventList& out_;
  RaftAdapter<members::EventList> raft_;
  std::function<SourceId(Id)> source_of_;
  members::LogTerms terms_;
  std::uint64_t term_ = 0;
  std::uint64_t commit_index_ = 0;
  Round committed_in_its_term_ = kRoot;
};

}  // namespace qtree::ovsdb

#endif  // QTREE_INTEGRATIONS_OVSDB_SERVER_HISTORY_H_
