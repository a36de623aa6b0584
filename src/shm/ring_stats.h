// The state of a sidecar's input, for its metrics.

#ifndef QTREE_SHM_RING_STATS_H_
#define QTREE_SHM_RING_STATS_H_

#include <cstdint>

namespace qtree::shm {

struct RingStats {
  std::uint64_t rings = 0;              // Being read.
  std::uint64_t refused_rings = 0;      // Present, and unsound or not to be opened.
  std::uint64_t backlog_events = 0;     // Published and not yet delivered.
  std::uint64_t missed_events = 0;      // The part of the losses that earlier sidecars had.
  std::uint64_t crashed_producers = 0;  // Ended without closing their rings.
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_RING_STATS_H_
