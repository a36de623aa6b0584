// concurrentqueue as a lane uses it, and a test of what a lane assumes about its blocks.

#ifndef QTREE_RUNTIME_LANE_QUEUE_H_
#define QTREE_RUNTIME_LANE_QUEUE_H_

// The build finds the header's own directory, and the queue's CMake package gives the one above.
#if __has_include(<concurrentqueue.h>)
#include <concurrentqueue.h>
#else
#include <moodycamel/concurrentqueue.h>
#endif

#include <array>
#include <cstddef>
#include <cstdint>
#include <type_traits>

#include "qtree/event.h"
#include "qtree/internal/packed_event.h"
#include "qtree/internal/pen.h"

namespace qtree::internal {

struct LaneTraits : moodycamel::ConcurrentQueueDefaultTraits {
  // Above 32, a block tracks its emptiness with one counter and not with a flag per event.
  static constexpr std::size_t BLOCK_SIZE = Pen::kBlockEvents;
  static constexpr std::size_t INITIAL_IMPLICIT_PRODUCER_HASH_SIZE = 0;
};

// An input iterator for slots that are to be filled later. Each is shown to `visit` as it is made.
template <typename Visit>
struct Vacancy {
  const Vacancy& operator*() const noexcept { return *this; }
  Vacancy& operator++() noexcept { return *this; }
  Vacancy& operator++(int) noexcept { return *this; }

  const Visit& visit;
};

// Room for an event on a cache line of its own, so that the two threads never write to the same
// one.
struct alignas(64) QueuedEvent {
  QueuedEvent() = default;
  explicit QueuedEvent(const PackedEvent& from) noexcept { from.CopyTo(bytes); }
  template <typename Visit>
  explicit QueuedEvent(const Vacancy<Visit>& vacancy) noexcept {
    vacancy.visit(*this);
  }

  std::byte bytes[sizeof(Event)];
};
static_assert(sizeof(QueuedEvent) == sizeof(Event) &&
              std::is_trivially_destructible_v<QueuedEvent>);

using LaneQueue = moodycamel::ConcurrentQueue<QueuedEvent, LaneTraits>;

// An output iterator for slots that have been read where they lie.
struct Discard {
  Discard& operator*() noexcept { return *this; }
  Discard& operator++() noexcept { return *this; }
  Discard& operator++(int) noexcept { return *this; }
  Discard& operator=(const QueuedEvent& /*slot*/) noexcept { return *this; }
};

// Enqueues a block of slots, if there is room for one. Where only the first is of interest, the
// rest cost nothing.
template <typename First, typename Rest>
bool TryReserveBlock(LaneQueue& queue, moodycamel::ProducerToken& token, const First& visit_first,
                     const Rest& visit_rest) {
  const auto reserve = [&]<typename Visit>(const Visit& visit, std::size_t slots) {
    return token.valid() && queue.try_enqueue_bulk(token, Vacancy<Visit>{visit}, slots);
  };
  return reserve(visit_first, 1) && reserve(visit_rest, LaneTraits::BLOCK_SIZE - 1);
}

// Whether an enqueue shows the queue's own slots, with each block's side by side and in order. That
// is not documented, so this tries it.
inline bool SlotsCanBeUsedInPlace() {
  constexpr std::size_t kBlock = LaneTraits::BLOCK_SIZE;
  LaneQueue queue(2 * kBlock);
  moodycamel::ProducerToken token(queue);
  // Enough for each block to be used again.
  for (std::uint64_t first = 0; first < 4 * kBlock; first += kBlock) {
    std::array<QueuedEvent*, kBlock> slots = {};
    std::size_t made = 0;
    const auto note = [&](QueuedEvent& slot) noexcept { slots[made++ % kBlock] = &slot; };
    if (!TryReserveBlock(queue, token, note, note) || made != kBlock) return false;
    for (std::size_t index = 0; index < kBlock; ++index) {
      if (slots[index] != slots[0] + index) return false;
    }
    Event* const events = AsEvents(slots[0], kBlock);
    for (std::size_t index = 0; index < kBlock; ++index) {
      events[index] = Event().InGroup(first + index + 1);
    }
    for (std::size_t index = 0; index < kBlock; ++index) {
      QueuedEvent copy;
      if (!queue.try_dequeue_from_producer(token, copy) ||
          AsEvents(&copy, 1)->group != first + index + 1)
        return false;
    }
  }
  return true;
}

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_LANE_QUEUE_H_
