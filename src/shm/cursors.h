// The lock-free part of a ring: who may touch which slot, and when. It knows neither what a slot
// holds nor which atomics it runs on, so the memory-model test runs this very code.

#ifndef QTREE_SHM_CURSORS_H_
#define QTREE_SHM_CURSORS_H_

#include <algorithm>
#include <atomic>
#include <cstdint>

namespace qtree::shm {

// The progress of both sides. Counts never wrap, and event n is in slot n % capacity. Each word has
// one writer and changes by one store, so a process that dies leaves nothing half done.
template <typename Atomic>
struct Progress {
  // Written by the producer. 128 bytes apart, since cache lines are fetched in pairs.
  alignas(128) Atomic published;
  Atomic lost;
  Atomic partial;      // Nonzero if the producer's own input was cut short.
  Atomic closed_at;    // 1 + the last value of `published`; 0 until the producer closes the ring.
  Atomic lost_resets;  // Those among `lost` for which no note could be left.

  // Written by the sidecar.
  alignas(128) Atomic released;
  Atomic attached;  // Nonzero once any sidecar has had the ring.
};

template <typename Atomic>
class WriteCursor {
 public:
  WriteCursor(Progress<Atomic>& progress, std::uint64_t capacity)
      : progress_(progress), capacity_(capacity), limit_(capacity) {}

  // How many of `wanted` events fit now.
  std::uint64_t Room(std::uint64_t wanted) {
    if (limit_ - next_ >= wanted) [[likely]] {
      return wanted;
    }
    // Pairs with ReadCursor::Release: those slots have been copied out.
    const std::uint64_t released = progress_.released.load(std::memory_order_acquire);
    if (next_ - released <= capacity_) limit_ = released + capacity_;  // Else it is corrupt.
    return std::min(wanted, limit_ - next_);
  }

  // Calls write(number) for up to `count` events that Room has allowed, until it returns false.
  // Then publishes those that it wrote together, and returns how many.
  template <typename Write>
  std::uint64_t Publish(std::uint64_t count, Write write) {
    const std::uint64_t first = next_;
    std::uint64_t end = first;
    while (end != first + count && write(end)) ++end;
    next_ = end;
    progress_.published.store(end, std::memory_order_release);
    return end - first;
  }

  void SetLost(std::uint64_t total) { progress_.lost.store(total, std::memory_order_relaxed); }
  // Whatever makes the new replicas start after this call orders it before their events.
  void SetLostResets(std::uint64_t total) {
    progress_.lost_resets.store(total, std::memory_order_relaxed);
  }
  void MarkPartial() { progress_.partial.store(1, std::memory_order_relaxed); }
  void Close() { progress_.closed_at.store(next_ + 1, std::memory_order_release); }

  // In a forked child, the one exception to a word's single writer: the parent may leave without a
  // word, as a daemon's does. Whatever it publishes later makes this void.
  void CloseForParent() {
    std::uint64_t open = 0;
    if (progress_.published.load(std::memory_order_relaxed) != next_) return;
    progress_.closed_at.compare_exchange_strong(open, next_ + 1, std::memory_order_release);
  }

  [[nodiscard]] std::uint64_t next() const { return next_; }

 private:
  Progress<Atomic>& progress_;
  const std::uint64_t capacity_;
  std::uint64_t next_ = 0;
  std::uint64_t limit_;  // Cached, so that the sidecar's line is read about once a lap.
};

// What a producer claims, for the reader to judge.
struct Claims {
  std::uint64_t closed_at = 0;
  std::uint64_t published = 0;
  std::uint64_t lost = 0;  // Includes every loss that came before a published event.
  bool partial = false;
};

template <typename Atomic>
class ReadCursor {
 public:
  // Resumes at `first`, or at the first slot that no reader has released if that is later. The
  // ring's lock orders one reader after another.
  explicit ReadCursor(Progress<Atomic>& progress, std::uint64_t first = 0)
      : progress_(progress),
        released_(progress.released.load(std::memory_order_relaxed)),
        next_(std::max(released_, first)) {}

  [[nodiscard]] Claims Look() const {
    Claims claims;
    // Pairs with WriteCursor::Close: if it is set, the rest is final.
    claims.closed_at = progress_.closed_at.load(std::memory_order_acquire);
    // Pairs with WriteCursor::Publish: these slots, and the names that they use, are whole.
    claims.published = progress_.published.load(std::memory_order_acquire);
    claims.lost = progress_.lost.load(std::memory_order_relaxed);
    claims.partial = progress_.partial.load(std::memory_order_relaxed) != 0;
    return claims;
  }

  [[nodiscard]] std::uint64_t LookAtLostResets() const {
    return progress_.lost_resets.load(std::memory_order_relaxed);
  }

  void Advance(std::uint64_t count) { next_ += count; }

  // Hands the slots of the events below `end`, which have been read, back to the producer.
  void Release(std::uint64_t end) {
    if (end <= released_) return;
    released_ = end;
    progress_.released.store(end, std::memory_order_release);
  }

  [[nodiscard]] std::uint64_t next() const { return next_; }

 private:
  Progress<Atomic>& progress_;
  std::uint64_t released_;
  std::uint64_t next_;
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_CURSORS_H_
