// Not part of the API: the slots that a producer has reserved in its queue. Emit fills them in
// line, since a call alone would add a third to its cost.

#ifndef QTREE_INTERNAL_PEN_H_
#define QTREE_INTERNAL_PEN_H_

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "qtree/internal/packed_event.h"
#include "qtree/internal/prefetch.h"

namespace qtree::internal {

enum class WorkerState : std::uint8_t { kAwake, kNapping, kParked, kStopped };

struct Pen {
  static constexpr std::size_t kBlockEvents = 128;
  // The next slots are in the worker's cache, and the next block usually follows this one.
  static constexpr std::size_t kWriteAheadBytes = 32 * sizeof(Event);

  // False once the reserved slots are used up.
  bool TryWrite(const PackedEvent& event) noexcept {
    const std::uint64_t number = written.load(std::memory_order_relaxed);
    if (number == reserved) [[unlikely]]
      return false;
    Event* const slot = block + number % kBlockEvents;
    event.CopyTo(slot);
    PrefetchForWrite(slot, kWriteAheadBytes);
    written.store(number + 1, std::memory_order_release);  // Acquired in Lane::size.
    return true;
  }

  bool worker_is_awake() const noexcept {
    return worker->load(std::memory_order_relaxed) == WorkerState::kAwake;
  }

  std::atomic<std::uint64_t> written = 0;
  std::uint64_t reserved = 0;
  Event* block = nullptr;
  const std::atomic<WorkerState>* worker = nullptr;
};

}  // namespace qtree::internal

#endif  // QTREE_INTERNAL_PEN_H_
