// How a worker polls a busy lane.

#ifndef QTREE_RUNTIME_POLLING_H_
#define QTREE_RUNTIME_POLLING_H_

#include <chrono>
#include <cstddef>

namespace qtree::internal {

// Enough to hide the cost of a poll, and about ten microseconds of work.
inline constexpr std::size_t kBatchEvents = 1024;

// Every poll takes a cache line away from the producer, who then stalls to get it back. So a reader
// that has caught up keeps off for a moment.
inline void PauseBetweenPolls() {
  const auto until = std::chrono::steady_clock::now() + std::chrono::microseconds(4);
  // The count ends it if the host has frozen the clock, as simulators do.
  for (int spins = 0; spins < 1024 && std::chrono::steady_clock::now() < until; ++spins) {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    asm volatile("yield");
#endif
  }
}

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_POLLING_H_
