// Turns the steps of an etcd-io/raft state trace into events.
//
// The trace has no entries. Its `Replicate` steps leave out configuration changes, and its `Commit`
// steps may not advance, so events come from changes in a leader's log length and commit index.

#ifndef QTREE_INTEGRATIONS_ETCD_STATE_TRACE_H_
#define QTREE_INTEGRATIONS_ETCD_STATE_TRACE_H_

#include <cstdint>
#include <map>
#include <optional>
#include <string_view>

#include "members/event_list.h"
#include "qtree/adapters/raft.h"

namespace qtree::etcd {

// A node's state at one step.
struct Step {
  std::string_view name;
  bool leader = false;
  std::uint64_t term = 0;
  std::uint64_t commit = 0;
  std::uint64_t last_index = 0;
  std::uint64_t last_term = 0;  // Only a request for votes shows it.
};

// From a term to the entry that its leader built on. The nodes of one file share it.
using TermParents = std::map<std::uint64_t, Round>;

class NodeHistory {
 public:
  NodeHistory(members::EventList& out, TermParents& parents)
      : out_(out), raft_(out), parents_(parents) {}

  // How many adds Read would report.
  [[nodiscard]] std::uint64_t Growth(const Step& step) const;
  void Read(const Step& step);

 private:
  void ReadPrehistory(const Step& step);
  void BeginTerm(const Step& step);
  void ReadLeaderProgress(const Step& step);
  [[nodiscard]] std::optional<std::uint64_t> TermAt(std::uint64_t index) const;

  members::EventList& out_;
  RaftAdapter<members::EventList> raft_;
  TermParents& parents_;

  bool seen_ = false;
  bool starting_ = true;  // The trace has shown it do nothing yet but load or bootstrap its log.
  Round prehistory_ = kRoot;              // No entry that it started with is above this.
  std::optional<std::uint64_t> leading_;  // The term.
  std::uint64_t inherited_index_ = 0;     // A leader's entries after this one are of its term.
  std::uint64_t last_index_ = 0;
  std::optional<std::uint64_t> last_term_ = 0;
  std::uint64_t commit_ = 0;
};

}  // namespace qtree::etcd

#endif  // QTREE_INTEGRATIONS_ETCD_STATE_TRACE_H_
