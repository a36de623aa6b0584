// Many decided values as a few numbers, which two monitors can compare without the values.

#ifndef QTREE_CHECK_ACCOUNT_VALUE_SUM_H_
#define QTREE_CHECK_ACCOUNT_VALUE_SUM_H_

#include <bit>
#include <cstdint>

#include "base/protocols.h"
#include "qtree/event.h"

namespace qtree::internal {

// Of some entries from `first` to `last`. An entry is a log's round, or {0, instance}.
//
// Both sums are of a hash for each entry, so they depend neither on order nor on how a range is cut
// up. Where `entries` are equal and `values` are not, the same entry has two values. That holds
// whichever entries either side has left out.
struct ValueSum {
  void Join(const ValueSum& later) {
    if (count == 0) first = later.first;
    last = later.last;
    count += later.count;
    entries += later.entries;
    values += later.values;
  }

  Round first = kRoot;
  Round last = kRoot;
  std::uint64_t count = 0;
  std::uint64_t entries = 0;
  std::uint64_t values = 0;
};

// Measures the space between two entries, in the same way for every monitor.
class Ruler {
 public:
  static constexpr int kHighestRank = 128;

  explicit Ruler(Protocol protocol)
      : by_view_(IsLog(protocol) && !TraitsOf(protocol).counts_entries) {}

  std::uint64_t CountOf(Round entry) const { return by_view_ ? entry.major : entry.minor; }
  Round Advance(Round entry, std::uint64_t steps) const {
    (by_view_ ? entry.major : entry.minor) += steps;
    return entry;
  }
  // 1 if `b` comes right after `a`, also where a new term starts its count again.
  std::uint64_t Step(Round a, Round b) const {
    return CountOf(b) - (CountOf(b) < CountOf(a) ? 0 : CountOf(a));
  }
  // The highest bit in which they differ, from 1. Monitors that cut where this is highest will have
  // cuts in common, however finely each of them cuts.
  int Rank(Round a, Round b) const {
    if (!by_view_ && a.major != b.major) return 64 + Width(a.major ^ b.major);
    return Width(CountOf(a) ^ CountOf(b));
  }

 private:
  static int Width(std::uint64_t bits) { return 64 - std::countl_zero(bits); }

  bool by_view_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_ACCOUNT_VALUE_SUM_H_
