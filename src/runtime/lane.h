// A bounded queue from one producer to one worker.

#ifndef QTREE_RUNTIME_LANE_H_
#define QTREE_RUNTIME_LANE_H_

#include <concurrentqueue/concurrentqueue.h>

#include <algorithm>
#include <cstddef>
#include <new>
#include <span>

#include "qtree/event.h"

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

struct LaneTraits : moodycamel::ConcurrentQueueDefaultTraits {
  // Above 32, a block tracks its emptiness with one counter and not with a flag per event.
  static constexpr std::size_t BLOCK_SIZE = 128;
  static constexpr std::size_t INITIAL_IMPLICIT_PRODUCER_HASH_SIZE = 0;
};

// An event on a cache line of its own, so that the two threads never write to the same one.
struct alignas(64) QueuedEvent {
  // An event that names no source comes from its producer's.
  static QueuedEvent Signed(const Event& event, SourceId source) noexcept {
    QueuedEvent queued = {event};
    if (event.source == 0) queued.event.source = source & kMaxSourceId;
    return queued;
  }

  Event event;
};

// Each lane has its own ConcurrentQueue, because a producer never gives blocks back: on a shared
// queue, one burst would leave the other producers without room for good.
class Lane {
 public:
  // A bulk enqueue that fails after taking a new block leaves the queue's block count wrong. One
  // that needs at most one block cannot.
  static constexpr std::size_t kMaxBatchEvents = LaneTraits::BLOCK_SIZE;

  explicit Lane(std::size_t capacity_events) : queue_(capacity_events), token_(queue_) {
    // The queue does not throw when it cannot allocate; it only stays without room.
    Event probe;
    if (!token_.valid() || !TryPush(probe, 0)) throw std::bad_alloc();
    Pop(&probe, 1);
  }

  // Whole blocks, and at least two: a block is reused only once it is wholly drained.
  static constexpr std::size_t RoundCapacity(std::size_t events) {
    return std::max<std::size_t>(2, events / LaneTraits::BLOCK_SIZE) * LaneTraits::BLOCK_SIZE;
  }

  static constexpr std::size_t BytesFor(std::size_t capacity_events) {
    return sizeof(Lane) + 2048 + capacity_events * (sizeof(QueuedEvent) + 1);
  }

  bool TryPush(const Event& event, SourceId source) noexcept {
    BeforePush();
    return queue_.try_enqueue(token_, QueuedEvent::Signed(event, source));
  }

  // All or nothing, for at most kMaxBatchEvents.
  bool TryPush(std::span<const Event> events, SourceId source) noexcept {
    BeforePush();
    return queue_.try_enqueue_bulk(token_, Writer{events.data(), source}, events.size());
  }

  std::size_t Pop(Event* events, std::size_t max_events) noexcept {
    return queue_.try_dequeue_bulk_from_producer(token_, Reader{events, this}, max_events);
  }

  // Exact for the worker, as to events that were pushed before the call.
  std::size_t size() const noexcept { return queue_.size_approx(); }

  Lane* next = nullptr;  // In the worker's list. Set once, before the lane is published.

 private:
  // The queue hands a block back to its producer with a fence, which ThreadSanitizer does not
  // model. These two state that one edge, and leave everything else checked.
#ifdef QTREE_THREAD_SANITIZER
  void ReleaseReadEvent() { __tsan_release(&next); }
  void AcquireFreedBlocks() { __tsan_acquire(&next); }
#else
  void ReleaseReadEvent() {}
  void AcquireFreedBlocks() {}
#endif

  void BeforePush() {
    // Spares each push a test for null, and GCC a false warning.
    if (!token_.valid()) __builtin_unreachable();
    AcquireFreedBlocks();
  }

  struct Writer {
    QueuedEvent operator*() const noexcept { return QueuedEvent::Signed(*event, source); }
    Writer& operator++() noexcept {
      ++event;
      return *this;
    }
    Writer operator++(int) noexcept { return {event++, source}; }

    const Event* event;
    SourceId source;
  };

  struct Reader {
    Reader& operator*() noexcept { return *this; }
    Reader& operator++() noexcept {
      ++event;
      return *this;
    }
    Reader operator++(int) noexcept { return {event++, lane}; }
    Reader& operator=(const QueuedEvent& queued) noexcept {
      *event = queued.event;
      lane->ReleaseReadEvent();
      return *this;
    }

    Event* event;
    Lane* lane;
  };

  moodycamel::ConcurrentQueue<QueuedEvent, LaneTraits> queue_;
  moodycamel::ProducerToken token_;
};

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_LANE_H_
