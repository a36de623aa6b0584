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

// An event on a cache line of its own, so that the two threads never write to the same one.
struct alignas(64) QueuedEvent {
  QueuedEvent() = default;
  explicit QueuedEvent(const PackedEvent& from) noexcept : packed(from) {}
  template <typename Visit>
  explicit QueuedEvent(const Vacancy<Visit>& vacancy) noexcept {
    vacancy.visit(packed);
  }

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

// Whether an enqueue and a dequeue both show the queue's own slots, each block's side by side and
// in order, and leave them as they are until the block's last has been dequeued. None of that is
// documented, so this tries it, against a producer that takes all the room that it can get.
inline bool SlotsCanBeUsedInPlace() {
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
    return PackedEvent{words, words, words, words};
  };
  const auto fill_block = [&] {
    std::array<PackedEvent*, kBlock> slots = {};
    std::size_t made = 0;
    const auto note = [&](PackedEvent& slot) noexcept { slots[made++ % kBlock] = &slot; };
    if (!TryReserveBlock(queue, token, note, note)) return false;
    for (std::size_t slot = 0; slot < kBlock; ++slot) {
      holds = holds && made == kBlock && slots[slot] == slots[0] + slot;
    }
    for (std::size_t slot = 0; holds && slot < kBlock; ++slot) *slots[slot] = numbered(pushed++);
    return holds;
  };
  const auto fill_and_compare = [&](std::size_t shown) {
    while (holds && pushed < kEvents && fill_block()) {
    }
    for (std::size_t slot = 0; holds && slot < shown; ++slot) {
      using Words = std::array<std::uint64_t, 8>;
      const PackedEvent expected = numbered(popped - shown + slot);
      holds = std::bit_cast<Words>(block[slot].packed) == std::bit_cast<Words>(expected);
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
