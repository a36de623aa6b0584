// A bounded queue from one producer to one worker.
//
// The producer enqueues a block of empty slots at a time, and fills them one by one with its Pen.
// The worker checks those that have been filled where they lie, and then dequeues them.

#ifndef QTREE_RUNTIME_LANE_H_
#define QTREE_RUNTIME_LANE_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <new>
#include <span>
#include <vector>

#include "qtree/event.h"
#include "qtree/internal/packed_event.h"
#include "qtree/internal/pen.h"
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

extern "C" void AnnotateIgnoreWritesBegin(const char* file, int line);
extern "C" void AnnotateIgnoreWritesEnd(const char* file, int line);
#endif

namespace qtree::internal {

// Each lane has its own ConcurrentQueue, because a producer never gives blocks back: on a shared
// queue, one burst would leave the other producers without room for good.
class Lane {  // NOLINT(clang-analyzer-optin.performance.Padding): it keeps the two sides apart.
 public:
  Lane(std::size_t capacity_events, Doorbell& doorbell)
      : queue_(capacity_events),
        token_(queue_),
        doorbell_(doorbell),
        blocks_(capacity_events / Pen::kBlockEvents) {
    pen_.worker = &doorbell.shared_state();
    // The queue does not throw when it cannot allocate; it only stays without room.
    if (!TryPush(PackedEvent{})) throw std::bad_alloc();
    Pop(1, [](std::span<const Event>) {});
  }

  // Whole blocks, and at least two: a block is reused only once it is wholly drained.
  static constexpr std::size_t RoundCapacity(std::size_t events) {
    return std::max<std::size_t>(2, events / LaneTraits::BLOCK_SIZE) * LaneTraits::BLOCK_SIZE;
  }

  // Events gather while the worker naps. They have room of their own, a ninth of the lane, so that
  // a burst still finds all that the host has asked for.
  static constexpr std::size_t WithRoomForNap(std::size_t events) {
    return events + std::min(events / 8, SIZE_MAX - events);
  }

  static constexpr std::size_t BytesFor(std::size_t capacity_events) {
    return sizeof(Lane) + 2048 + capacity_events * (sizeof(QueuedEvent) + 1);
  }

  bool TryPush(const PackedEvent& event) noexcept {
    return pen_.TryWrite(event) || TryPushUnreserved(event);
  }
  Pen& pen() noexcept { return pen_; }

  std::size_t room_for_nap() const noexcept { return blocks_.size() * Pen::kBlockEvents / 9; }
  // For the producer: how much it has written that the worker has yet to take.
  std::size_t backlog() const noexcept {
    return queue_.size_approx() - (pen_.reserved - pen_.written.load(std::memory_order_relaxed));
  }

  // Passes up to `max_events` to `consume`, as spans of the queue's own slots. Working in place
  // lets the next events cross between the cores while these are being checked.
  template <typename Consume>
  std::size_t Pop(std::size_t max_events, Consume&& consume) noexcept {
    const std::size_t count = std::min(max_events, size());
    if (!in_place_) [[unlikely]]
      return PopCopies(count, consume);
    for (const std::uint64_t end = read_ + count; read_ != end;) {
      const std::size_t offset = read_ % Pen::kBlockEvents;
      const std::span<const Event> block(BlockOf(read_), Pen::kBlockEvents);
      const auto events = block.subspan(offset, std::min(end - read_, block.size() - offset));
      consume(events);
      read_ += events.size();
    }
    ReleaseReadEvents();
    return count == 0 ? 0 : queue_.try_dequeue_bulk_from_producer(token_, Discard(), count);
  }

  // For the worker. It includes every event that was pushed before the call.
  std::size_t size() const noexcept { return pen_.written.load(std::memory_order_acquire) - read_; }

  Doorbell& doorbell() const noexcept { return doorbell_; }

  Lane* next = nullptr;  // In the worker's list. Set once, before the lane is published.

 private:
  static bool InPlace() {
    static const bool in_place = SlotsCanBeUsedInPlace();
    return in_place;
  }

  Event*& BlockOf(std::uint64_t number) {
    return blocks_[number / Pen::kBlockEvents % blocks_.size()];
  }

  [[gnu::noinline, gnu::flatten]] bool TryPushUnreserved(PackedEvent event) noexcept {
    if (!in_place_) return TryPushCopy(event);
    // The queue promises at least its capacity, and `blocks_` has room for no more.
    if (queue_.size_approx() > (blocks_.size() - 1) * Pen::kBlockEvents) return false;
    QueuedEvent* first = nullptr;
    const auto note_first = [&first](QueuedEvent& slot) noexcept { first = &slot; };
    if (!TakeRoom([&] {
          return TryReserveBlock(queue_, token_, note_first, [](QueuedEvent&) noexcept {});
        }))
      return false;
    BlockOf(pen_.reserved) = pen_.block = AsEvents(first, Pen::kBlockEvents);
    pen_.reserved += Pen::kBlockEvents;
    return pen_.TryWrite(event);
  }

  // These two are for a version of the queue with other blocks. They use only what it documents.
  bool TryPushCopy(const PackedEvent& event) noexcept {
    if (!TakeRoom([&] { return token_.valid() && queue_.try_enqueue(token_, QueuedEvent(event)); }))
      return false;
    pen_.written.store(++pen_.reserved, std::memory_order_release);  // Acquired in size.
    return true;
  }
  template <typename Consume>
  [[gnu::noinline]] std::size_t PopCopies(std::size_t max_events, Consume& consume) noexcept {
    std::size_t total = 0;
    while (total < max_events) {
      std::array<QueuedEvent, Pen::kBlockEvents> copies;
      const std::size_t count = queue_.try_dequeue_bulk_from_producer(
          token_, copies.data(), std::min(copies.size(), max_events - total));
      if (count == 0) break;
      ReleaseReadEvents();
      consume(std::span<const Event>(AsEvents(copies.data(), count), count));
      total += count;
    }
    read_ += total;
    return total;
  }

  // The queue hands a block back to its producer with a fence, which ThreadSanitizer does not
  // model. These two state that one edge, and leave all but the enqueue's own writes checked.
#ifdef QTREE_THREAD_SANITIZER
  void ReleaseReadEvents() { __tsan_release(&next); }
  bool TakeRoom(auto enqueue) {
    AnnotateIgnoreWritesBegin(__FILE__, __LINE__);
    const bool had_room = enqueue();
    AnnotateIgnoreWritesEnd(__FILE__, __LINE__);
    __tsan_acquire(&next);
    return had_room;
  }
#else
  void ReleaseReadEvents() {}
  bool TakeRoom(auto enqueue) { return enqueue(); }
#endif

  LaneQueue queue_;
  moodycamel::ProducerToken token_;
  Doorbell& doorbell_;
  std::vector<Event*> blocks_;  // Those in the queue. Published with their first events.
  const bool in_place_ = InPlace();
  alignas(64) Pen pen_;
  // The worker's, away from what the producer reads.
  alignas(64) std::uint64_t read_ = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_LANE_H_
