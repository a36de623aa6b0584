// Gives each replica of an execution a monitor that sees only its events. The monitors exchange
// bulletins where the network let their replicas talk, and some are lost, late or repeated.

#ifndef QTREE_SIM_GOSSIP_H_
#define QTREE_SIM_GOSSIP_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "qtree/event.h"
#include "qtree/report.h"
#include "sim/cluster.h"

namespace qtree::sim {

enum class Monitors : std::uint8_t {
  kOne,       // It sees every replica.
  kSidecars,  // Each outlives its replica's crashes.
  kEmbedded,  // Each is lost when its replica crashes.
};

struct Alarm {
  Rule rule;
  std::size_t event_index;
};

// What the monitors made of an execution.
struct Watch {
  std::vector<Report> reports;       // Of those that ran to the end. There is at least one.
  std::optional<Alarm> alarm;        // The first, from any monitor.
  std::optional<Report> lost_alarm;  // Of the first that was lost after it had raised one.
  bool was_slow = false;             // The alarm took over three exchanges after the run.
  // A divergence is unflagged, and none of the last monitors has seen or heard of one of its sides.
  bool lost_the_proof = false;
};

// Not for Monitors::kOne.
Watch WatchApart(Protocol protocol, const Execution& execution, Monitors monitors);

}  // namespace qtree::sim

#endif  // QTREE_SIM_GOSSIP_H_
