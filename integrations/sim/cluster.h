// Runs one protocol's replicas through one seeded schedule of faults.

#ifndef QTREE_SIM_CLUSTER_H_
#define QTREE_SIM_CLUSTER_H_

#include <array>
#include <bitset>
#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "qtree/event.h"
#include "sim/bug.h"
#include "sim/replica.h"
#include "sim/stats.h"
#include "sim/tap.h"

namespace qtree::sim {

struct Scenario {
  Protocol protocol = Protocol::kPaxos;
  const Bug* bug = nullptr;  // Faults are drawn without regard to it.
  std::uint64_t seed = 0;
  Visibility visibility = {};
  NodeId bug_in = kEveryone;
  std::string_view variant = {};  // As in the catalog.
};

// Two decisions for one position that differ, seen without the monitor's help.
struct Divergence {
  std::uint64_t position = 0;
  std::size_t events_before = 0;  // Emitted before the step that made the second decision.
};

// Who could talk to whom. One is recorded at each crash, and about once a tick.
struct Moment {
  Time time = 0;
  std::size_t events_before = 0;
  std::optional<NodeId> crashed = {};  // Just now.
  std::bitset<kMaxNodes> is_up = {};
  std::array<std::bitset<kMaxNodes>, kMaxNodes> reaches = {};
  // What replicas have read back from their disks since, as they started. Only a monitor that is as
  // new needs it.
  std::vector<Event> recounted = {};
};

// From when the monitor attached.
struct Execution {
  std::uint64_t seed = 0;
  std::vector<NodeId> correct;  // All but the twins.
  std::vector<Moment> moments;
  // The group is the seed, and the source is the node's id plus 1.
  std::vector<Event> events;
  std::map<std::uint64_t, Value> decisions;  // The first at each position.
  std::optional<Divergence> divergence;      // The first.
  // The replicas in which the bug acted, earliest first, even unseen. The others are correct.
  std::vector<SourceId> acted_in;
  Stats stats;
  bool complete = true;  // No add or commit is missing.
};

// A run lasts a fixed span of simulated time, which bounds its messages and events.
Execution Simulate(const Scenario& scenario);

inline std::string SourceName(SourceId source) { return "n" + std::to_string(source); }

}  // namespace qtree::sim

#endif  // QTREE_SIM_CLUSTER_H_
