// What is left of forgotten instances: stretches in which each had a commit between two rounds.
//
// Neighbours merge whatever their rounds, so this does not grow with leader changes. It still shows
// that a new leader, whose ballot is above them all, has skipped one.

#ifndef QTREE_CHECK_DECIDED_H_
#define QTREE_CHECK_DECIDED_H_

#include <algorithm>
#include <cstdint>
#include <iterator>

#include "check/meter.h"
#include "check/sharding.h"

namespace qtree::internal {

class Decided {
 public:
  struct Span {
    std::uint64_t last;
    Round lowest;
    Round highest;
  };

  explicit Decided(Meter& meter) : by_first_(meter) {}

  // The instances must be new.
  void Insert(std::uint64_t first, Span span, const Sharding& sharding) {
    auto next = by_first_.upper_bound(first);
    if (next != by_first_.end() && sharding.Next(span.last) == next->first) {
      span = Joined(span, next->second);
      next = by_first_.erase(next);
    }
    if (next != by_first_.begin() && sharding.Next(std::prev(next)->second.last) == first) {
      std::prev(next)->second = Joined(std::prev(next)->second, span);
    } else {
      by_first_.insert(next, {first, span});
    }
  }

  const Span* Find(std::uint64_t instance) const {
    const auto next = by_first_.upper_bound(instance);
    if (next == by_first_.begin() || std::prev(next)->second.last < instance) return nullptr;
    return &std::prev(next)->second;
  }

  std::size_t size() const { return by_first_.size(); }
  void ForgetOldest() { by_first_.erase(by_first_.begin()); }

 private:
  static Span Joined(const Span& lower, const Span& upper) {
    return {upper.last, std::min(lower.lowest, upper.lowest),
            std::max(lower.highest, upper.highest)};
  }

  Map<std::uint64_t, Span> by_first_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_DECIDED_H_
