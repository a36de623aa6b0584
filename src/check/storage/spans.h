// What is left of old instances: stretches in which each had a commit between two rounds.

#ifndef QTREE_CHECK_STORAGE_SPANS_H_
#define QTREE_CHECK_STORAGE_SPANS_H_

#include <algorithm>
#include <cstdint>
#include <tuple>

#include "base/sharding.h"
#include "check/memory/map.h"

namespace qtree::internal {

// Of the instances from `first` to `last`, those that one of `shards` shards would check together.
// After a restart, that need not be today's number of shards.
struct Span {
  std::uint64_t first;
  std::uint64_t last;
  Round lowest;
  Round highest;
  std::uint32_t shards;
};

class Spans {
 public:
  // Which neighbours become one.
  enum class Merging : bool { kSameBounds, kAll };

  Spans(Meter& meter, Merging merging) : merging_(merging), spans_(meter) {}

  void Insert(Span span) {
    const Key key = KeyOf(span.shards, span.first);
    auto next = spans_.upper_bound(key);
    while (next != spans_.end() && InOneShard(next->first, key) && Merges(span, next->second)) {
      span = Joined(span, next->second);
      next = spans_.erase(next);
    }
    if (next != spans_.begin()) {
      auto& [previous_key, previous] = *std::prev(next);
      if (InOneShard(previous_key, key) && Merges(previous, span)) {
        previous = Joined(previous, span);
        return;
      }
    }
    spans_.InsertAt(next, key, span);
  }

  // One that has any of these instances, which lie in one block.
  const Span* Find(std::uint64_t first, std::uint64_t last) const {
    for (auto sharding = spans_.begin(); sharding != spans_.end();) {
      const std::uint32_t shards = sharding->second.shards;
      const Key key = KeyOf(shards, last);
      if (const auto next = spans_.upper_bound(key); next != spans_.begin()) {
        const auto& [found_key, found] = *std::prev(next);
        if (InOneShard(found_key, key) && found.last >= first) return &found;
      }
      sharding = spans_.upper_bound(Key(shards, UINT32_MAX, UINT64_MAX));
    }
    return nullptr;
  }

  std::size_t size() const { return spans_.size(); }
  // Of those that were made under the same sharding.
  const Span& oldest() const { return spans_.begin()->second; }
  void EraseOldest() { spans_.erase(spans_.begin()); }

  template <typename Visit>
  void ForEach(Visit visit) const {
    for (const auto& [key, span] : spans_) visit(span);
  }

 private:
  // The number of shards, which of them, and the first instance.
  using Key = std::tuple<std::uint32_t, std::uint32_t, std::uint64_t>;

  static Span Joined(const Span& a, const Span& b) {
    return {std::min(a.first, b.first), std::max(a.last, b.last), std::min(a.lowest, b.lowest),
            std::max(a.highest, b.highest), a.shards};
  }
  static Key KeyOf(std::uint32_t shards, std::uint64_t instance) {
    const auto shard = static_cast<std::uint32_t>(instance / Sharding::kBlockInstances % shards);
    return {shards, shard, instance};
  }
  static bool InOneShard(const Key& a, const Key& b) {
    return std::get<0>(a) == std::get<0>(b) && std::get<1>(a) == std::get<1>(b);
  }
  // Spans overlap only where several old shards had each inherited the same one.
  bool Merges(const Span& lower, const Span& upper) const {
    if (lower.last >= upper.first) return true;
    return Sharding{.count = lower.shards}.Next(lower.last) == upper.first &&
           (merging_ == Merging::kAll ||
            (lower.lowest == upper.lowest && lower.highest == upper.highest));
  }

  Merging merging_;
  Map<Key, Span> spans_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_STORAGE_SPANS_H_
