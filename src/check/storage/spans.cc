#include "check/storage/spans.h"

#include <algorithm>
#include <iterator>

#include "check/account/sharding.h"

namespace qtree::internal {
namespace {

Span Joined(const Span& a, const Span& b) {
  return {std::min(a.first, b.first), std::max(a.last, b.last), std::min(a.lowest, b.lowest),
          std::max(a.highest, b.highest), a.shards};
}

}  // namespace

void Spans::Insert(Span span) {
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
  spans_.insert(next, {key, span});
}

const Span* Spans::Find(std::uint64_t first, std::uint64_t last) const {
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

Spans::Key Spans::KeyOf(std::uint32_t shards, std::uint64_t instance) {
  return {shards, static_cast<std::uint32_t>(instance / Sharding::kBlockInstances % shards),
          instance};
}

bool Spans::InOneShard(const Key& a, const Key& b) {
  return std::get<0>(a) == std::get<0>(b) && std::get<1>(a) == std::get<1>(b);
}

// Spans overlap only where several old shards had each inherited the same one.
bool Spans::Merges(const Span& lower, const Span& upper) const {
  if (lower.last >= upper.first) return true;
  return Sharding{.count = lower.shards}.Next(lower.last) == upper.first &&
         (merging_ == Merging::kAll ||
          (lower.lowest == upper.lowest && lower.highest == upper.highest));
}

}  // namespace qtree::internal
