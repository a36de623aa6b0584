// Cuts events into turns. A turn is a run of one group's events.

#ifndef QTREE_CHECK_TURNS_H_
#define QTREE_CHECK_TURNS_H_

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include "check/account/claim.h"
#include "qtree/internal/prefetch.h"

namespace qtree::internal {

class Turns {
 public:
  static constexpr std::size_t kMost = 64;

  // The first `most` turns of some events, which must not be none.
  Turns(const Event* event, const Event* end, std::size_t most) {
    starts_[0] = event;
    std::size_t changes = 0;
    std::uint64_t group = event->group;
    const auto step = [&] {  // No branch depends on the groups.
      PrefetchForRead(event, kEventReadAheadBytes);
      starts_[changes + 1] = event;
      changes += std::exchange(group, event->group) != event->group ? 1 : 0;
      ++event;
    };
    while (end - event >= kStrideEvents && changes < most) {
#pragma GCC unroll 8
      for (std::ptrdiff_t steps = 0; steps < kStrideEvents; ++steps) step();
    }
    while (event != end && changes < most) step();
    starts_[changes + 1] = end;
    size_ = std::min(changes + 1, most);
  }

  std::size_t size() const { return size_; }
  // Also of the turn after the last.
  const Event* start(std::size_t turn) const { return starts_[turn]; }
  std::span<const Event> operator[](std::size_t turn) const {
    return {starts_[turn], starts_[turn + 1]};
  }

 private:
  static constexpr std::ptrdiff_t kStrideEvents = 8;

  std::array<const Event*, kMost + kStrideEvents + 1> starts_;
  std::size_t size_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_TURNS_H_
