// What is left of old instances: stretches in which each had a commit between two rounds.

#ifndef QTREE_CHECK_STORAGE_SPANS_H_
#define QTREE_CHECK_STORAGE_SPANS_H_

#include <cstddef>
#include <cstdint>
#include <tuple>

#include "check/memory/meter.h"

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

  void Insert(Span span);

  // One that has any of these instances, which lie in one block.
  const Span* Find(std::uint64_t first, std::uint64_t last) const;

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

  static Key KeyOf(std::uint32_t shards, std::uint64_t instance);
  static bool InOneShard(const Key& a, const Key& b);
  bool Merges(const Span& lower, const Span& upper) const;

  Merging merging_;
  Map<Key, Span> spans_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_STORAGE_SPANS_H_
