// Counts the bytes that the checker holds, so that the budget rests on facts and not on estimates.

#ifndef QTREE_CHECK_METER_H_
#define QTREE_CHECK_METER_H_

#include <absl/container/btree_map.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <optional>
#include <type_traits>
#include <utility>

#include "check/arena.h"
#include "qtree/event.h"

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

 private:
  // malloc adds a word and rounds up to 16.
  static constexpr std::size_t HeapCost(std::size_t size) { return (size + 23) & ~std::size_t{15}; }

  ShardMeter& shard();
  void Count(std::size_t bytes) {
    for (Meter* meter = this; meter != nullptr; meter = meter->parent_) meter->bytes_ += bytes;
  }

  Meter* parent_;
  std::size_t bytes_ = 0;
};

// The one meter that has no parent.
class ShardMeter : public Meter {
 public:
  explicit ShardMeter(std::size_t budget_bytes)
      : Meter(nullptr), arena_(budget_bytes < 4 * kArenaFromBytes ? 0 : budget_bytes) {}

  // A huge page is too much for a shard that needs little.
  void* AllocateInArena(std::size_t size) {
    return bytes() + arena_.spare_bytes() < kArenaFromBytes ? nullptr : arena_.Allocate(size);
  }
  Arena& arena() { return arena_; }

 private:
  static constexpr std::size_t kArenaFromBytes = 4 << 20;

  Arena arena_;
};

inline ShardMeter& Meter::shard() {
  return parent_ == nullptr ? static_cast<ShardMeter&>(*this) : parent_->shard();
}

inline void* Meter::Allocate(std::size_t size) {
  if (void* const block = size > Arena::kPageBytes / 2 ? shard().AllocateInArena(size) : nullptr) {
    Count(Arena::Rounded(size));
    return block;
  }
  void* const memory = ::operator new(size);
  Count(HeapCost(size));
  return memory;
}

inline void Meter::Free(void* memory, std::size_t size) noexcept {
  if (size > Arena::kPageBytes / 2 && shard().arena().Owns(memory)) {
    Count(-Arena::Rounded(size));
    shard().arena().Free(memory, size);
  } else {
    Count(-HeapCost(size));
    ::operator delete(memory);
  }
}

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

#endif  // QTREE_CHECK_METER_H_
