// A bounded queue from one producer to one worker.

#ifndef QTREE_RUNTIME_LANE_H_
#define QTREE_RUNTIME_LANE_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <new>
#include <span>

#include "qtree/event.h"
#include "qtree/internal/packed_event.h"
#include "runtime/doorbell.h"
#include "runtime/lane_queue.h"

#if defined(__SANITIZE_THREAD__)
#define QTREE_THREAD_SANITIZER 1
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define QTREE_THREAD_SANITIZER 1
#endif
#endif

#ifdef QTREE_THREAD_SANITIZER
#include <sanitizer/tsan_interface.h>
#endif

namespace qtree::internal {

// Each lane has its own ConcurrentQueue, because a producer never gives blocks back: on a shared
// queue, one burst would leave the other producers without room for good.
class Lane {
 public:
  // A bulk enqueue that fails after taking a new block leaves the queue's block count wrong. One
  // that needs at most one block cannot.
  static constexpr std::size_t kMaxBatchEvents = LaneTraits::BLOCK_SIZE;

  Lane(std::size_t capacity_events, Doorbell& doorbell)
      : queue_(capacity_events), token_(queue_), doorbell_(doorbell) {
    // The queue does not throw when it cannot allocate; it only stays without room.
    if (!token_.valid() || !TryPush(PackedEvent{})) throw std::bad_alloc();
    Pop(1, [](std::span<const Event>) {});
  }

  // Whole blocks, and at least two: a block is reused only once it is wholly drained.
  static constexpr std::size_t RoundCapacity(std::size_t events) {
    return std::max<std::size_t>(2, events / LaneTraits::BLOCK_SIZE) * LaneTraits::BLOCK_SIZE;
  }

  static constexpr std::size_t BytesFor(std::size_t capacity_events) {
    return sizeof(Lane) + 2048 + capacity_events * (sizeof(QueuedEvent) + 1);
  }

  bool TryPush(const PackedEvent& event) noexcept {
    BeforePush();
    return queue_.try_enqueue(token_, QueuedEvent(event));
  }

  // All or nothing, for at most kMaxBatchEvents.
  bool TryPush(std::span<const Event> events, SourceId source) noexcept {
    BeforePush();
    return queue_.try_enqueue_bulk(token_, Writer{events.data(), source}, events.size());
  }

  // Passes up to `max_events` to `consume`, as spans of the queue's own slots. Working in place
  // lets the next events cross between the cores while these are being checked. The queue
  // "destroys" a slot once it is visited, which for this type leaves the bytes as they are.
  template <typename Consume>
  [[gnu::flatten]] std::size_t Pop(std::size_t max_events, Consume&& consume) noexcept {
    if (!in_place_) [[unlikely]]
      return PopCopies(max_events, consume);
    const QueuedEvent* last = nullptr;
    std::size_t left = left_in_block_;
    const auto flush = [&] {
      const Event* const end = reinterpret_cast<const Event*>(last) + 1;
      consume(std::span(end - (left_in_block_ - left), end));
      ReleaseReadEvents();
      left_in_block_ = left = left == 0 ? LaneTraits::BLOCK_SIZE : left;
    };
    const auto visit = [&](const QueuedEvent& slot) noexcept {
      last = &slot;
      // The block goes back to the producer once its last slot has been visited, and not before.
      if (--left == 0) [[unlikely]]
        flush();
    };
    const std::size_t count = queue_.try_dequeue_bulk_from_producer(
        token_, SlotVisitor<decltype(visit)>{visit}, max_events);
    if (left != left_in_block_) flush();
    return count;
  }

  // Exact for the worker, as to events that were pushed before the call.
  std::size_t size() const noexcept { return queue_.size_approx(); }

  Doorbell& doorbell() const noexcept { return doorbell_; }

  Lane* next = nullptr;  // In the worker's list. Set once, before the lane is published.

 private:
  static bool InPlace() {
    static const bool in_place = SlotsCanBeReadInPlace();
    return in_place;
  }

  // For a version of the queue with other blocks. It uses only what the queue documents.
  template <typename Consume>
  [[gnu::noinline]] std::size_t PopCopies(std::size_t max_events, Consume& consume) noexcept {
    std::array<QueuedEvent, kMaxBatchEvents> copies;
    std::size_t total = 0;
    while (total < max_events) {
      const std::size_t count = queue_.try_dequeue_bulk_from_producer(
          token_, copies.data(), std::min(copies.size(), max_events - total));
      if (count == 0) break;
      ReleaseReadEvents();
      consume(std::span(reinterpret_cast<const Event*>(copies.data()), count));
      total += count;
    }
    return total;
  }

  // The queue hands a block back to its producer with a fence, which ThreadSanitizer does not
  // model. These two state that one edge, and leave everything else checked.
#ifdef QTREE_THREAD_SANITIZER
  void ReleaseReadEvents() { __tsan_release(&next); }
  void AcquireFreedBlocks() { __tsan_acquire(&next); }
#else
  void ReleaseReadEvents() {}
  void AcquireFreedBlocks() {}
#endif

  void BeforePush() {
    // Spares each push a test for null, and GCC a false warning.
    if (!token_.valid()) __builtin_unreachable();
    AcquireFreedBlocks();
  }

  struct Writer {
    QueuedEvent operator*() const noexcept { return QueuedEvent(Pack(*event, source)); }
    Writer& operator++() noexcept {
      ++event;
      return *this;
    }
    Writer operator++(int) noexcept { return {event++, source}; }

    const Event* event;
    SourceId source;
  };

  LaneQueue queue_;
  moodycamel::ProducerToken token_;
  Doorbell& doorbell_;
  // The worker's, away from what the producer reads.
  alignas(64) std::size_t left_in_block_ = LaneTraits::BLOCK_SIZE;
  const bool in_place_ = InPlace();
};

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_LANE_H_
