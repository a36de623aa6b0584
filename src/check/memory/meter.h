// Counts the bytes that the checker holds, so that the budget rests on facts and not on estimates.

#ifndef QTREE_CHECK_MEMORY_METER_H_
#define QTREE_CHECK_MEMORY_METER_H_

#include <absl/container/btree_map.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <optional>
#include <type_traits>
#include <utility>

#include "check/memory/arena.h"
#include "qtree/event.h"
#include "qtree/internal/prefetch.h"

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
    const std::size_t stranded = arena_.stranded_bytes() + left_on_heap_bytes_;
    return bytes() + stranded - std::min(stranded, allowance_bytes_);
  }
  // Gives back the spare pages, unless they fit in the limit or are too few to be worth it.
  void TrimTo(std::size_t limit_bytes) {
    limit_bytes_ = limit_bytes;
    const std::size_t room = limit_bytes - std::min(limit_bytes, held_bytes());
    if (arena_.spare_bytes() > room + allowance_bytes_ / 8 + (128 << 10)) arena_.Trim();
  }

  // The most that a group could keep when memory was last short.
  std::size_t level() const { return level_; }
  void set_level(std::size_t bytes) { level_ = bytes; }

 private:
  friend class Meter;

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

struct KeyOrder {
  // A node has a few keys on a few cache lines. A linear search waits for all of them at once.
  using absl_btree_prefer_linear_node_search = std::true_type;

  template <typename Key>
  bool operator()(const Key& a, const Key& b) const {
    return a < b;
  }
  bool operator()(const Round& a, const Round& b) const { return Wide(a) < Wide(b); }

  // Compares without a branch.
  static __uint128_t Wide(const Round& round) {
    return __uint128_t{round.major} << 64 | round.minor;
  }
};

template <typename Key, typename Value>
class Map : public absl::btree_map<Key, Value, KeyOrder, Metered<std::pair<const Key, Value>>> {
 public:
  explicit Map(Meter& meter) : Map::btree_map(Metered<std::pair<const Key, Value>>(meter)) {}

  Value* Find(const Key& key) {
    const auto found = this->find(key);
    return found == this->end() ? nullptr : &found->second;
  }
  const Value* Find(const Key& key) const { return const_cast<Map*>(this)->Find(key); }

  // All of a small map.
  void Prefetch() const {
    if (this->empty()) return;
    for (const std::size_t offset : {0, 64})
      PrefetchForWrite(&*this->begin(), offset - sizeof(void*));
  }

  // The usual answer is none, and needs no search.
  std::optional<Key> FirstKeyFrom(const Key& key) const {
    if (this->empty() || this->rbegin()->first < key) return std::nullopt;
    return this->lower_bound(key)->first;
  }

  // For values that are pointers: what the one at `key` points to, made now if there is none.
  template <typename Make>
  auto& Obtain(const Key& key, Make make) {
    auto entry = this->lower_bound(key);
    if (entry == this->end() || entry->first != key) entry = this->emplace_hint(entry, key, make());
    return *entry->second;
  }

  void EraseThrough(const Key& key) {
    while (!this->empty() && this->begin()->first <= key) this->erase(this->begin());
  }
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
