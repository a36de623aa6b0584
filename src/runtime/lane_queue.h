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
#include <bit>
#include <cstddef>
#include <cstdint>
#include <type_traits>

#include "base/prefetch.h"
#include "qtree/event.h"
#include "qtree/internal/packed_event.h"

namespace qtree::internal {

struct LaneTraits : moodycamel::ConcurrentQueueDefaultTraits {
  // Above 32, a block tracks its emptiness with one counter and not with a flag per event.
  static constexpr std::size_t BLOCK_SIZE = 128;
  static constexpr std::size_t INITIAL_IMPLICIT_PRODUCER_HASH_SIZE = 0;
};

// An event on a cache line of its own, so that the two threads never write to the same one.
struct alignas(64) QueuedEvent {
  QueuedEvent() = default;
  explicit QueuedEvent(const PackedEvent& from) noexcept : packed(from) {}
  // The queue does not reveal its slots, but this runs in one, and the next ones follow it.
  QueuedEvent(QueuedEvent&& other) noexcept : packed(other.packed) {
    PrefetchForWrite(this, 16 * sizeof(QueuedEvent));
  }
  QueuedEvent& operator=(QueuedEvent&&) = default;

  PackedEvent packed;
};
static_assert(sizeof(QueuedEvent) == sizeof(Event) &&
              std::is_trivially_destructible_v<QueuedEvent>);

using LaneQueue = moodycamel::ConcurrentQueue<QueuedEvent, LaneTraits>;

// An output iterator that looks at each slot and copies nothing.
template <typename Visit>
struct SlotVisitor {
  SlotVisitor& operator*() noexcept { return *this; }
  SlotVisitor& operator++() noexcept { return *this; }
  SlotVisitor& operator++(int) noexcept { return *this; }
  SlotVisitor& operator=(const QueuedEvent& slot) noexcept {
    visit(slot);
    return *this;
  }

  const Visit& visit;
};

// Whether a dequeue shows the queue's own slots, each block's side by side and in order, and leaves
// them as they are until the block's last has been shown. None of that is documented, so this tries
// it, against a producer that takes all the room that it can get.
inline bool SlotsCanBeReadInPlace() {
  constexpr std::size_t kBlock = LaneTraits::BLOCK_SIZE;
  constexpr std::size_t kEvents = 8 * kBlock;
  constexpr std::size_t kEventsPerPop = kBlock * 3 / 4 + 1;  // Ends within blocks, and spans them.
  LaneQueue queue(2 * kBlock);
  moodycamel::ProducerToken token(queue);
  if (!token.valid()) return false;

  std::uint64_t pushed = 0;
  std::uint64_t popped = 0;
  const QueuedEvent* block = nullptr;
  bool holds = true;
  const auto numbered = [](std::uint64_t number) {
    const WordPair words = {number + 1, ~number};
    return QueuedEvent({words, words, words, words});
  };
  const auto fill_and_compare = [&](std::size_t shown) {
    while (pushed < kEvents && queue.try_enqueue(token, numbered(pushed))) ++pushed;
    for (std::size_t slot = 0; holds && slot < shown; ++slot) {
      using Words = std::array<std::uint64_t, 8>;
      const QueuedEvent expected = numbered(popped - shown + slot);
      holds = std::bit_cast<Words>(block[slot].packed) == std::bit_cast<Words>(expected.packed);
    }
  };
  const auto visit = [&](const QueuedEvent& slot) noexcept {
    const std::size_t offset = popped++ % kBlock;
    if (offset == 0) block = &slot;
    holds = holds && &slot == block + offset;
    if (offset == kBlock - 1) fill_and_compare(kBlock);
  };
  do {
    fill_and_compare(popped % kBlock);
  } while (queue.try_dequeue_bulk_from_producer(token, SlotVisitor<decltype(visit)>{visit},
                                                kEventsPerPop) > 0);
  return holds && popped == kEvents;
}

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_LANE_QUEUE_H_
