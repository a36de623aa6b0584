// An ordered map for keys that mostly come in order, and are forgotten in order.
//
// It is a list of sorted blocks. To append, to look near the end and to erase at the front take
// constant time, where a B-tree walks down and rebalances. Anything else takes O(log n), through an
// index of the blocks that is itself such a map. Inserting and erasing move other entries.

#ifndef QTREE_CHECK_MEMORY_MAP_H_
#define QTREE_CHECK_MEMORY_MAP_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <iterator>
#include <memory>
#include <new>
#include <optional>
#include <tuple>
#include <utility>

#include "check/memory/meter.h"
#include "qtree/event.h"
#include "qtree/internal/prefetch.h"

namespace qtree::internal {

struct KeyOrder {
  template <typename Key>
  bool operator()(const Key& a, const Key& b) const {
    return a < b;
  }
  template <typename... Parts>
  bool operator()(const std::tuple<Parts...>& a, const std::tuple<Parts...>& b) const {
    return std::get<0>(a) != std::get<0>(b) ? (*this)(std::get<0>(a), std::get<0>(b)) : a < b;
  }
  bool operator()(const Round& a, const Round& b) const { return Wide(a) < Wide(b); }

  // Compares without a branch.
  static __uint128_t Wide(const Round& round) {
    return __uint128_t{round.major} << 64 | round.minor;
  }
  static Round Narrow(__uint128_t wide) {
    return {static_cast<std::uint64_t>(wide >> 64), static_cast<std::uint64_t>(wide)};
  }
};

template <typename Key, typename Value>
class Map {
  struct Block;

 public:
  struct Entry {
    Key first;
    Value second;
  };
  using value_type = Entry;

  template <typename Pointee>
  class Iterator {
   public:
    using iterator_category = std::bidirectional_iterator_tag;
    using value_type = Entry;
    using difference_type = std::ptrdiff_t;
    using pointer = Pointee*;
    using reference = Pointee&;

    Iterator() = default;
    // NOLINTNEXTLINE(google-explicit-constructor)
    operator Iterator<const Entry>() const { return {block_, entry_}; }

    Pointee& operator*() const { return *entry_; }
    Pointee* operator->() const { return entry_; }
    Iterator& operator++() { return *this = At(block_, entry_ + 1); }
    Iterator& operator--() {
      if (entry_ == block_->begin()) entry_ = (block_ = block_->previous)->end();
      --entry_;
      return *this;
    }
    Iterator operator++(int) { return std::exchange(*this, ++Iterator(*this)); }
    Iterator operator--(int) { return std::exchange(*this, --Iterator(*this)); }
    template <typename Other>
    bool operator==(const Iterator<Other>& other) const {
      return entry_ == other.entry_;
    }

   private:
    friend class Map;
    template <typename>
    friend class Iterator;

    Iterator(Block* block, Entry* entry) : block_(block), entry_(entry) {}
    // Only the last block's end is a place of its own.
    static Iterator At(Block* block, Entry* entry) {
      if (entry != block->end() || block->next == nullptr) return {block, entry};
      return {block->next, block->next->begin()};
    }

    Block* block_ = nullptr;
    Entry* entry_ = nullptr;
  };
  using iterator = Iterator<Entry>;
  using const_iterator = Iterator<const Entry>;

  explicit Map(Meter& meter) : meter_(&meter) {}
  Map(Map&& other) noexcept
      : meter_(other.meter_),
        last_(std::exchange(other.last_, nullptr)),
        index_(std::exchange(other.index_, nullptr)),
        size_(std::exchange(other.size_, 0)) {}
  ~Map() { clear(); }

  Meter& meter() const { return *meter_; }
  bool empty() const { return last_ == nullptr; }
  std::size_t size() const { return size_; }
  Entry& front() { return *first()->begin(); }
  Entry& back() { return last_->end()[-1]; }
  const Entry& front() const { return *first()->begin(); }
  const Entry& back() const { return last_->end()[-1]; }

  iterator begin() { return empty() ? iterator() : iterator(first(), first()->begin()); }
  iterator end() { return empty() ? iterator() : iterator(last_, last_->end()); }
  const_iterator begin() const { return self().begin(); }
  const_iterator end() const { return self().end(); }
  auto rbegin() { return std::reverse_iterator(end()); }
  auto rend() { return std::reverse_iterator(begin()); }
  auto rbegin() const { return std::reverse_iterator(end()); }
  auto rend() const { return std::reverse_iterator(begin()); }

  iterator lower_bound(const Key& key) {
    return empty() || Less(back().first, key) ? end() : Search</*kAbove=*/false>(key);
  }
  iterator upper_bound(const Key& key) {
    return empty() || !Less(key, back().first) ? end() : Search</*kAbove=*/true>(key);
  }
  iterator find(const Key& key) {
    const iterator found = lower_bound(key);
    return found == end() || Less(key, found->first) ? end() : found;
  }
  const_iterator lower_bound(const Key& key) const { return self().lower_bound(key); }
  const_iterator upper_bound(const Key& key) const { return self().upper_bound(key); }
  const_iterator find(const Key& key) const { return self().find(key); }
  bool contains(const Key& key) const { return Find(key) != nullptr; }

  Value* Find(const Key& key) {
    if (empty() || Less(back().first, key)) return nullptr;
    Entry& found = *Search</*kAbove=*/false>(key);
    return Less(key, found.first) ? nullptr : &found.second;
  }
  const Value* Find(const Key& key) const { return self().Find(key); }
  std::optional<Key> FirstKeyFrom(const Key& key) const {
    if (empty() || Less(back().first, key)) return std::nullopt;
    return self().template Search</*kAbove=*/false>(key)->first;
  }

  // For a new key, and the place that lower_bound gives for it.
  iterator InsertAt(const_iterator next, Key key, Value value) {
    const bool appends = !empty() && next.entry_ == last_->end() && last_->stop != last_->capacity;
    iterator room = appends ? iterator(last_, last_->entries() + last_->stop++)
                            : MakeRoom(next.block_, next.entry_, key);
    new (room.entry_) Entry{key, std::move(value)};
    ++size_;
    return room;
  }
  template <typename... Arguments>
  std::pair<iterator, bool> try_emplace(const Key& key, Arguments&&... arguments) {
    const iterator next = lower_bound(key);
    if (next != end() && !Less(key, next->first)) return {next, false};
    return {InsertAt(next, key, Value(std::forward<Arguments>(arguments)...)), true};
  }
  Value& operator[](const Key& key) { return try_emplace(key).first->second; }
  // For values that are pointers: what the one at `key` points to, made now if there is none.
  template <typename Make>
  auto& Obtain(const Key& key, Make make) {
    iterator entry = lower_bound(key);
    if (entry == end() || Less(key, entry->first)) entry = InsertAt(entry, key, make());
    return *entry->second;
  }

  // These may allocate, to move what is left into less room.
  [[gnu::noinline]] iterator erase(const_iterator place);
  iterator erase(const_iterator first, const_iterator last) {
    iterator next(first.block_, first.entry_);
    for (auto count = std::distance(first, last); count > 0; --count) next = erase(next);
    return next;
  }
  std::size_t erase(const Key& key) {
    const iterator found = find(key);
    return found == end() ? 0 : (erase(found), 1);
  }
  void EraseThrough(Key key) {
    while (index_ != nullptr && !Less(key, first()->end()[-1].first)) {
      std::destroy(first()->begin(), first()->end());
      size_ -= first()->size();
      RemoveBlock(first());
      PrefetchEnds(first()->next);
    }
    while (!empty() && !Less(key, front().first)) erase(begin());
  }
  // Erasing through this one frees a block, or else is a step towards that.
  const Entry& EndOfOldest() const { return index_ == nullptr ? front() : first()->end()[-1]; }
  template <typename Predicate>
  void EraseIf(Predicate predicate) {
    for (iterator entry = begin(); entry != end();)
      entry = predicate(*entry) ? erase(entry) : std::next(entry);
  }
  void shrink_to_fit() {
    if (!empty() && index_ == nullptr && size_ < last_->capacity) Resize(size_);
  }

  void clear() noexcept {
    while (last_ != nullptr) {
      std::destroy(last_->begin(), last_->end());
      Free(std::exchange(last_, last_->previous));
    }
    DropIndex();
    size_ = 0;
  }

  // All of a small map.
  void Prefetch() const {
    if (empty()) return;
    for (const std::size_t offset : {0, 64}) PrefetchForWrite(last_, offset);
  }

 private:
  // Its entries follow it, and are never none.
  struct Block {
    Entry* entries() { return reinterpret_cast<Entry*>(this + 1); }
    Entry* begin() { return entries() + start; }
    Entry* end() { return entries() + stop; }
    std::size_t size() const { return stop - start; }

    Block* previous;
    Block* next;
    Key lowest;  // That belongs here. The first block takes any.
    std::uint16_t start;
    std::uint16_t stop;
    std::uint16_t capacity;
  };

  // A map has one while it has several blocks.
  struct Index {
    Map<Key, void*> blocks;  // All but the first, by their lowest keys.
    Block* first;
    Block* recent;  // The last that a search came to.
  };

  // Every block's but that of a map that has only one.
  static constexpr std::size_t Capacity() { return std::max<std::size_t>(4, 1024 / sizeof(Entry)); }
  static constexpr std::size_t BytesFor(std::size_t capacity) {
    return sizeof(Block) + capacity * sizeof(Entry);
  }
  static bool Less(const Key& a, const Key& b) { return KeyOrder()(a, b); }

  Map& self() const { return const_cast<Map&>(*this); }
  Block* first() const { return index_ == nullptr ? last_ : index_->first; }

  Block* BlockFor(const Key& key) {
    if (index_ == nullptr || !Less(key, last_->lowest)) return last_;
    for (Block* const block : {last_->previous, index_->recent}) {
      if ((block->previous == nullptr || !Less(key, block->lowest)) && block->next != nullptr &&
          Less(key, block->next->lowest)) {
        return block;
      }
    }
    auto above = index_->blocks.upper_bound(key);
    index_->recent =
        above == index_->blocks.begin() ? index_->first : static_cast<Block*>((--above)->second);
    PrefetchAll(index_->recent);  // Or each step of a search would wait for its own line.
    return index_->recent;
  }

  template <bool kAbove>
  static bool IsBefore(const Entry& entry, const Key& key) {
    return kAbove ? !Less(key, entry.first) : Less(entry.first, key);
  }
  // For a key that the last entry is not before.
  template <bool kAbove>
  iterator Search(const Key& key) {
    Entry* const last = last_->end() - 1;
    if (last == last_->begin() ? index_ == nullptr : IsBefore<kAbove>(last[-1], key))
      return {last_, last};
    return SearchFurther<kAbove>(key);
  }
  template <bool kAbove>
  [[gnu::noinline]] iterator SearchFurther(const Key& key) {
    const auto is_before = [&](const Entry& entry) { return IsBefore<kAbove>(entry, key); };
    Block* const block = BlockFor(key);
    Entry* low = block->begin();
    std::size_t count = block->size();
    if (count > 3 && is_before(low[count - 3])) low += std::exchange(count, 3) - 3;
    for (; count > 1; count -= count / 2) low += is_before(low[count / 2]) ? count / 2 : 0;
    return iterator::At(block, low + (is_before(*low) ? 1 : 0));
  }

  // The two ranges may overlap.
  static void Relocate(Entry* from, Entry* end, Entry* to) {
    const auto relocate = [&](std::ptrdiff_t offset) {
      std::construct_at(to + offset, std::move(from[offset]));
      std::destroy_at(from + offset);
    };
    if (std::less()(to, from)) {
      for (std::ptrdiff_t offset = 0; offset < end - from; ++offset) relocate(offset);
    } else if (to != from) {
      for (std::ptrdiff_t offset = end - from; offset-- > 0;) relocate(offset);
    }
  }
  // Moves a block's last entries to the end of another.
  static void MoveTail(Block* from, std::size_t count, Block* to) {
    Relocate(to->begin(), to->end(), to->entries());
    to->stop -= std::exchange(to->start, 0);
    Relocate(from->end() - count, from->end(), to->end());
    from->stop -= static_cast<std::uint16_t>(count);
    to->stop += static_cast<std::uint16_t>(count);
  }

  Block* NewBlock(std::size_t capacity, const Key& lowest) {
    static_assert(alignof(Entry) <= alignof(Block));
    return new (meter_->Allocate(BytesFor(capacity)))
        Block{nullptr, nullptr, lowest, 0, 0, static_cast<std::uint16_t>(capacity)};
  }
  static void PrefetchAll(const Block* block) { PrefetchAllForWrite(block, BytesFor(Capacity())); }
  // The oldest blocks have long left the cache by the time that they are erased.
  static void PrefetchEnds(const Block* block) {
    for (const std::size_t offset : {std::size_t{0}, BytesFor(Capacity() - 1)})
      PrefetchForWrite(block, offset);
    PrefetchForWrite(block, BytesFor(Capacity()));
  }
  void Free(Block* block) noexcept { meter_->Free(block, BytesFor(block->capacity)); }
  void DropIndex() noexcept {
    if (index_ != nullptr) MeteredDelete<Index>{meter_}(std::exchange(index_, nullptr));
  }

  // Of the only block.
  [[gnu::noinline]] void Resize(std::size_t capacity) {
    Block* const block = NewBlock(capacity, last_->lowest);
    MoveTail(last_, size_, block);
    Free(std::exchange(last_, block));
  }

  [[gnu::noinline]] iterator MakeRoom(Block* block, Entry* next, const Key& key);
  Block* AddBlockAfter(Block* previous, const Key& lowest);
  void RemoveBlock(Block* block);

  Meter* meter_;
  Block* last_ = nullptr;
  Index* index_ = nullptr;
  std::size_t size_ = 0;
};

template <typename Key, typename Value>
auto Map<Key, Value>::MakeRoom(Block* block, Entry* next, const Key& key) -> iterator {
  if (empty()) next = (block = last_ = NewBlock(1, key))->end();
  if (block->previous != nullptr && Less(key, block->lowest))
    next = (block = block->previous)->end();
  std::size_t before = next - block->begin();

  if (const std::size_t size = block->size(); size == Capacity()) {
    // Appends leave their blocks full.
    const std::size_t kept = block == last_ && before == size ? size : size / 2;
    Block* const upper = AddBlockAfter(block, kept == size ? key : block->begin()[kept].first);
    MoveTail(block, size - kept, upper);
    if (before > kept || kept == size) std::tie(block, before) = std::pair(upper, before - kept);
  } else if (size == block->capacity) {
    Resize(std::min(size + (size + 1) / 2, Capacity()));
    block = last_;
  }

  next = block->begin() + before;
  if (block->stop == block->capacity) {
    Relocate(block->begin(), next, block->begin() - 1);
    --block->start;
    return {block, next - 1};
  }
  Relocate(next, block->end(), next + 1);
  ++block->stop;
  return {block, next};
}

template <typename Key, typename Value>
auto Map<Key, Value>::AddBlockAfter(Block* previous, const Key& lowest) -> Block* {
  Block* const block = NewBlock(Capacity(), lowest);
  PrefetchAll(block);
  try {
    if (index_ == nullptr) {
      index_ =
          new (meter_->Allocate(sizeof(Index))) Index{Map<Key, void*>(*meter_), previous, previous};
    }
    index_->blocks.try_emplace(lowest, block);
  } catch (const std::bad_alloc&) {
    if (last_->previous == nullptr) DropIndex();
    Free(block);
    throw;
  }
  block->previous = previous;
  block->next = std::exchange(previous->next, block);
  (block->next == nullptr ? last_ : block->next->previous) = block;
  return block;
}

// For one of several, once it has no entries.
template <typename Key, typename Value>
void Map<Key, Value>::RemoveBlock(Block* block) {
  const bool is_first = block->previous == nullptr;
  const Key lowest = block->lowest;
  (is_first ? index_->first : block->previous->next) = block->next;
  (block->next == nullptr ? last_ : block->next->previous) = block->previous;
  if (index_->recent == block) index_->recent = index_->first;
  Free(block);
  if (last_->previous == nullptr) return DropIndex();
  index_->blocks.erase(is_first ? index_->blocks.begin() : index_->blocks.find(lowest));
}

template <typename Key, typename Value>
auto Map<Key, Value>::erase(const_iterator place) -> iterator {
  Block* block = place.block_;
  std::size_t before = place.entry_ - block->begin();
  std::destroy_at(place.entry_);
  if (before == 0) {
    ++block->start;
  } else {
    Relocate(place.entry_ + 1, block->end(), place.entry_);
    --block->stop;
  }

  if (--size_ == 0) {
    clear();
    return end();
  }
  if (Block* const previous = block->previous;
      previous != nullptr &&
      (block->size() == 0 || previous->size() + block->size() <= Capacity() * 3 / 4)) {
    before += previous->size();
    if (block->size() != 0) MoveTail(block, block->size(), previous);
    RemoveBlock(std::exchange(block, previous));
  } else if (block->size() == 0) {
    RemoveBlock(std::exchange(block, block->next));
  }
  if (index_ == nullptr && 3 * size_ <= last_->capacity && BytesFor(last_->capacity) > 256) {
    Resize(size_ + size_ / 2);
    block = last_;
  }
  return iterator::At(block, block->begin() + before);
}

}  // namespace qtree::internal

#endif  // QTREE_CHECK_MEMORY_MAP_H_
