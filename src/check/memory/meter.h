// Counts the bytes that the checker holds, so that the budget rests on facts and not on estimates.

#ifndef QTREE_CHECK_MEMORY_METER_H_
#define QTREE_CHECK_MEMORY_METER_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <utility>

#include "check/memory/arena.h"

namespace qtree::internal {

class ShardMeter;

// What a meter counts, its parent counts too: part of a group, then group, then shard.
class Meter {
 public:
  explicit Meter(Meter* parent) : parent_(parent) {}
  Meter(const Meter&) = delete;
  Meter& operator=(const Meter&) = delete;

  void* Allocate(std::size_t size);
  void Free(void* memory, std::size_t size) noexcept;

  std::size_t bytes() const { return bytes_; }
  ShardMeter& shard();

 private:
  // malloc adds a word and rounds up to 16.
  static constexpr std::size_t HeapCost(std::size_t size) { return (size + 23) & ~std::size_t{15}; }

  void Count(std::size_t bytes) {
    for (Meter* meter = this; meter != nullptr; meter = meter->parent_) meter->bytes_ += bytes;
  }

  Meter* parent_;
  std::size_t bytes_ = 0;
};

// The one meter that has no parent.
class ShardMeter : public Meter {
 public:
  explicit ShardMeter(std::size_t budget_bytes);

  // Whether anything has been allocated since the last call.
  bool TakeGrowth() { return std::exchange(has_grown_, false); }

  // What the budget must cover: bytes(), and beyond an allowance, what is free but stays resident.
  std::size_t held_bytes() const {
    return bytes() + std::max(stranded_bytes(), allowance_bytes_) - allowance_bytes_;
  }
  // Gives back the spare pages, unless they fit in the limit and the allowance, or are too few to
  // be worth it.
  void TrimTo(std::size_t limit_bytes) {
    limit_bytes_ = limit_bytes;
    const std::size_t most = limit_bytes + allowance_bytes_;
    const std::size_t room = most - std::min(most, bytes() + stranded_bytes());
    if (arena_.spare_bytes() > room + allowance_bytes_ / 8 + (128 << 10)) arena_.Trim();
  }

  // The most that a group could keep when memory was last short.
  std::size_t level() const { return level_; }
  void set_level(std::size_t bytes) { level_ = bytes; }

 private:
  friend class Meter;

  std::size_t stranded_bytes() const { return arena_.stranded_bytes() + left_on_heap_bytes_; }

  std::size_t level_;
  std::size_t limit_bytes_ = SIZE_MAX / 2;
  std::size_t allowance_bytes_;
  std::size_t arena_from_bytes_;  // The heap is cheaper for a small shard. Zero once it has left.
  std::size_t left_on_heap_bytes_ = 0;  // Freed by the shard itself, and not taken again.
  bool has_grown_ = false;
  Arena arena_;
};

template <typename T>
struct Metered {
  using value_type = T;

  explicit Metered(Meter& owner) : meter(&owner) {}
  template <typename U>
  Metered(const Metered<U>& other) : meter(other.meter) {}  // NOLINT(google-explicit-constructor)

  T* allocate(std::size_t count) { return static_cast<T*>(meter->Allocate(count * sizeof(T))); }
  void deallocate(T* memory, std::size_t count) { meter->Free(memory, count * sizeof(T)); }

  friend bool operator==(const Metered&, const Metered&) = default;

  Meter* meter;
};

template <typename T>
struct MeteredDelete {
  void operator()(T* object) const {
    object->~T();
    meter->Free(object, sizeof(T));
  }
  Meter* meter = nullptr;
};

template <typename T>
using Owned = std::unique_ptr<T, MeteredDelete<T>>;

// T's constructor must not throw.
template <typename T, typename... Arguments>
Owned<T> MakeOwned(Meter& meter, Arguments&&... arguments) {
  return {new (meter.Allocate(sizeof(T))) T(std::forward<Arguments>(arguments)...), {&meter}};
}

}  // namespace qtree::internal

#endif  // QTREE_CHECK_MEMORY_METER_H_
