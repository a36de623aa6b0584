// Lets many threads use one producer, so that memory does not grow with their number.
//
//   qtree::RingProducer ring({.name = "orders", .source = "n1"});  // Or a monitor's producer.
//   qtree::SharedProducer shared(ring);
//   qtree::RaftAdapter raft(shared);  // Any thread may call it.
//
// Each Emit takes a lock, so keep the threads that report most on producers of their own. The
// producer must outlive it, and have no other use while threads emit. A child that is forked while
// they do must not use it.

#ifndef QTREE_SHARED_PRODUCER_H_
#define QTREE_SHARED_PRODUCER_H_

#include <mutex>
#include <span>

#include "qtree/adapters/internal/group_emitter.h"
#include "qtree/event.h"

namespace qtree {

template <Emitter E>
class SharedProducer {
 public:
  explicit SharedProducer(E& producer) noexcept : producer_(producer) {}

  auto Emit(const Event& event) {
    const std::lock_guard lock(mutex_);
    return producer_.Emit(event);
  }
  auto Emit(std::span<const Event> events) {
    const std::lock_guard lock(mutex_);
    return producer_.Emit(events);
  }
  // Not part of the API: for the adapters' batches.
  void EmitRange(const internal::Range& range) {
    const std::lock_guard lock(mutex_);
    internal::EmitRange(producer_, range);
  }

 private:
  E& producer_;
  std::mutex mutex_;
};

template <Emitter E>
inline constexpr bool internal::kIsOurs<SharedProducer<E>> = internal::kIsOurs<E>;
template <Emitter E>
inline constexpr bool internal::kTakesRanges<SharedProducer<E>> = true;

}  // namespace qtree

#endif  // QTREE_SHARED_PRODUCER_H_
