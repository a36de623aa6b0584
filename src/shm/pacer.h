// How long a sidecar sleeps between polls. Producers make no system calls, so none can wake it.

#ifndef QTREE_SHM_PACER_H_
#define QTREE_SHM_PACER_H_

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <thread>

namespace qtree::shm {

class Pacer {
 public:
  // Call after each poll, with what it delivered and what it left for the next.
  void Rest(std::size_t delivered_events, std::uint64_t backlog_events) {
    if (delivered_events != 0) {
      nap_ = kShortestNap;
      if (delivered_events >= kBusyEvents || backlog_events != 0) return;
    }
    std::this_thread::sleep_for(nap_);
    nap_ = std::min(nap_ + nap_ / 2, kLongestNap);
  }

 private:
  // Chasing a producer for fewer than this would only take cache lines away from it.
  static constexpr std::size_t kBusyEvents = 256;
  static constexpr std::chrono::microseconds kShortestNap{50};
  // Bounds the delay of an alarm after a quiet spell, and sets the idle cost.
  static constexpr std::chrono::microseconds kLongestNap{16000};

  std::chrono::microseconds nap_ = kShortestNap;
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_PACER_H_
