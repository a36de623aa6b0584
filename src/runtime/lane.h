// A bounded queue from one producer to one worker.
//
// The producer enqueues a block of empty slots at a time, and fills them one by one with its Pen.
// The worker checks those that have been filled where they lie, and then dequeues them.
//
// A range takes a slot for its first event, whose value is its size, and the next slots of that
// block for its digests. The block has a bit for each such first slot, so single events need no
// look.

#ifndef QTREE_RUNTIME_LANE_H_
#define QTREE_RUNTIME_LANE_H_

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>
#include <span>
#include <vector>

#include "qtree/event.h"
#include "qtree/internal/packed_event.h"
#include "qtree/internal/pen.h"
#include "qtree/internal/prefetch.h"
#include "qtree/internal/range.h"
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
  // Returns how many events the reserved slots took. After none, push one singly.
  std::size_t TryPush(const Range& range) noexcept {
    const std::uint64_t number = pen_.written.load(std::memory_order_relaxed);
    const std::size_t room = pen_.reserved - number;
    if (room < 2 || range.size() < Range::kMinEvents) return 0;
    const std::size_t count = std::min(range.size(), (room - 1) * kDigestsInSlot);
    const std::size_t slots = SlotsFor(count);
    const std::size_t offset = number % Pen::kBlockEvents;
    Event* const slot = pen_.block + offset;
    for (std::size_t index = 0; index < slots; ++index)
      PrefetchForWrite(slot + index, Pen::kWriteAheadBytes);
    range.Head(0, count).CopyTo(slot);
    std::memcpy(static_cast<void*>(slot + 1), range.digests().data(),
                count * sizeof(std::uint64_t));
    filling_->MarkRange(offset);
    pen_.written.store(number + slots, std::memory_order_release);  // Acquired in size.
    return count;
  }
  Pen& pen() noexcept { return pen_; }

  std::size_t room_for_nap() const noexcept { return blocks_.size() * Pen::kBlockEvents / 9; }
  // For the producer: how much it has written that the worker has yet to take.
  std::size_t backlog() const noexcept {
    return queue_.size_approx() - (pen_.reserved - pen_.written.load(std::memory_order_relaxed));
  }

  // Passes `max_slots` to `consume`, or more to finish a range, and returns how many. They go as
  // spans of the queue's own slots, and as ranges if it takes those. Working in place lets the next
  // events cross between the cores while these are being checked.
  template <typename Consume>
  std::size_t Pop(std::size_t max_slots, Consume&& consume) noexcept {
    const std::size_t count = std::min(max_slots, size());
    if (!in_place_) [[unlikely]]
      return PopCopies(count, consume);
    const std::uint64_t first = read_;
    while (read_ < first + count) {
      const std::size_t offset = read_ % Pen::kBlockEvents;
      const std::size_t end = std::min(first + count - read_ + offset, Pen::kBlockEvents);
      read_ += ConsumeBlock(BlockOf(read_), offset, end, consume) - offset;
    }
    ReleaseReadEvents();
    return count == 0 ? 0 : queue_.try_dequeue_bulk_from_producer(token_, Discard(), read_ - first);
  }

  // For the worker. It includes every event that was pushed before the call.
  std::size_t size() const noexcept { return pen_.written.load(std::memory_order_acquire) - read_; }

  Doorbell& doorbell() const noexcept { return doorbell_; }

  Lane* next = nullptr;  // In the worker's list. Set once, before the lane is published.

 private:
  static constexpr std::size_t kDigestsInSlot = sizeof(Event) / sizeof(std::uint64_t);

  // Relaxed is enough: the worker heeds only the bits of slots that have been published.
  struct Block {
    void MarkRange(std::size_t offset) {
      std::atomic<std::uint64_t>& word = ranges[offset / 64];
      word.store(word.load(std::memory_order_relaxed) | std::uint64_t{1} << offset % 64,
                 std::memory_order_relaxed);
    }
    // Or the end of the block.
    std::size_t RangeFrom(std::size_t offset) const {
      for (; offset < Pen::kBlockEvents; offset += 64 - offset % 64) {
        const std::uint64_t bits =
            ranges[offset / 64].load(std::memory_order_relaxed) >> offset % 64;
        if (bits != 0) return offset + std::countr_zero(bits);
      }
      return offset;
    }

    Event* slots = nullptr;
    std::array<std::atomic<std::uint64_t>, Pen::kBlockEvents / 64> ranges = {};
  };

  static constexpr std::size_t SlotsFor(std::size_t digests) {
    return 1 + (digests + kDigestsInSlot - 1) / kDigestsInSlot;
  }

  // Returns where it stopped.
  template <typename Consume>
  static std::size_t ConsumeBlock(const Block& block, std::size_t offset, std::size_t end,
                                  Consume& consume) {
    while (offset < end) {
      const Event* const slot = block.slots + offset;
      if (const std::size_t singles = std::min(block.RangeFrom(offset), end) - offset) {
        consume(std::span(slot, singles));
        offset += singles;
        continue;
      }
      const Range range(
          std::bit_cast<PackedEvent>(*slot),
          {std::launder(reinterpret_cast<const std::uint64_t*>(slot + 1)), slot->value});
      const std::size_t slots = SlotsFor(range.size());
      for (std::size_t index = 0; index < slots; ++index)
        PrefetchForRead(slot + index, Pen::kWriteAheadBytes / 2);
      if constexpr (std::invocable<Consume&, const Range&>) {
        consume(range);
      } else {
        range.Spell(consume);
      }
      offset += slots;
    }
    return offset;
  }

  static bool InPlace() {
    static const bool in_place = SlotsCanBeUsedInPlace();
    return in_place;
  }

  Block& BlockOf(std::uint64_t number) {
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
    filling_ = &BlockOf(pen_.reserved);
    filling_->slots = pen_.block = AsEvents(first, Pen::kBlockEvents);
    for (auto& word : filling_->ranges) word.store(0, std::memory_order_relaxed);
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
  std::vector<Block> blocks_;  // Those in the queue. Published with their first events.
  const bool in_place_ = InPlace();
  alignas(64) Pen pen_;
  Block* filling_ = nullptr;
  // The worker's, away from what the producer reads.
  alignas(64) std::uint64_t read_ = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_LANE_H_
