// What both sides of a ring do to move a range quickly.

#ifndef QTREE_SHM_RANGE_TRANSFER_H_
#define QTREE_SHM_RANGE_TRANSFER_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <utility>

#include "shm/layout.h"

namespace qtree::shm {

// Returns their sum, from the same one reading. A memcpy would also be slower: for a small size GCC
// uses a string instruction, which waits for each line in turn.
inline std::uint64_t CopyDigests(const void* from, std::size_t count, void* to) {
  using Word [[gnu::may_alias]] = std::uint64_t;
  std::uint64_t sum = 0;
#pragma GCC unroll 4
  for (std::size_t index = 0; index < count; ++index) {
    const std::uint64_t digest = static_cast<const volatile Word*>(from)[index];
    static_cast<Word*>(to)[index] = digest;
    sum += digest;
  }
  return sum;
}

// A range's few slots are far from the last one's, and in the other side's cache. This fetches
// where the next would be, and where this one would be if the last few came again.
class RangeForecast {
 public:
  void Prefetch(const Slot* slot, std::uint64_t number, std::uint64_t size, auto prefetch) {
    const std::uint64_t lap = number - std::exchange(starts_[turn_++ % starts_.size()], number);
    prefetch(slot, (lap + size) * sizeof(Slot));  // A commit, perhaps.
    for (std::uint64_t line = 0; line < 2 + size / 8; ++line) {
      for (const std::uint64_t start : {size, lap}) prefetch(slot, (start + line) * sizeof(Slot));
    }
  }

 private:
  std::array<std::uint64_t, 12> starts_ = {};  // Patterns of 1 to 4 ranges, or of 6, fit.
  std::size_t turn_ = 0;
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_RANGE_TRANSFER_H_
