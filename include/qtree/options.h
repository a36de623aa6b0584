// Settings for a Monitor or a Checker. Only the protocol has no useful default.
//
//   qtree::Monitor monitor({.protocol = qtree::Protocol::kRaft, .on_violation = Page});

#ifndef QTREE_OPTIONS_H_
#define QTREE_OPTIONS_H_

#include <cstddef>
#include <cstdint>
#include <functional>

#include "qtree/event.h"
#include "qtree/report.h"

namespace qtree {

enum class WhenFull : std::uint8_t {
  kDrop,  // Only a reset delays the host. A drop counts as lost, so the run cannot be `safe`.
  kWait,  // Loses nothing, and holds the emitting thread until there is room.
};

struct Options {
  Protocol protocol = Protocol::kPaxos;

  // Called with the first violation of each incident; the rest are counted and listed. A Monitor
  // calls it on a thread of its own, one at a time, so that a slow callback does not hold up
  // checking. A Checker calls it from Check. Exceptions are caught and counted.
  std::function<void(const Violation&)> on_violation = nullptr;

  // Promises that every replica reports every event, so that one still missing at Finish is a
  // violation. A known loss withdraws the promise.
  bool complete = false;

  // The paper's Theorem 1: no repeats, and an add comes before its commit and its children. This
  // needs a total order, so use one producer.
  bool strict = false;

  // Covers trees, obligations, queues and stored violations. Old values go first when it runs out,
  // and an event that needed one counts as unchecked. At least 64 KiB is used.
  std::size_t memory_bytes = std::size_t{256} << 20;

  // Limits what the report lists, not what is checked or counted. With 0, the only limit is a
  // quarter of the memory budget.
  std::size_t max_violations = 100;

  // The next three apply to a Monitor only.

  // From 1 to 256, each with an equal share of the memory. One Raft, ZAB or HotStuff group is
  // always checked by one worker.
  std::size_t workers = 1;

  WhenFull when_full = WhenFull::kWait;

  // For each producer and worker, at 64 bytes an event. Larger queues ride out longer stalls.
  // They are made smaller, down to 256 events, to keep within a quarter of the memory budget.
  std::size_t queue_capacity_events = 16384;

  // For both: a run with fewer commit events than this is `inconclusive`, not `safe`.
  std::uint64_t min_commits = 0;

  // For both: how many events each worker keeps for RecentTrace, at 64 bytes an event. They are
  // made fewer to keep within a sixteenth of the memory budget.
  std::size_t recent_events = 0;

  // For a Monitor's Report::standing: how long a loss impairs it, and how long an event may wait
  // or a replica be silent before that does. From 1 to 86,400.
  std::uint64_t settle_seconds = 60;
};

}  // namespace qtree

#endif  // QTREE_OPTIONS_H_
