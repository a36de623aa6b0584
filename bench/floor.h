// The least that any checker must do, to show how much of a target is within reach.

#ifndef QTREE_BENCH_FLOOR_H_
#define QTREE_BENCH_FLOOR_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "check/account/claim.h"
#include "check/storage/slot.h"
#include "qtree/event.h"
#include "qtree/internal/prefetch.h"
#include "qtree/options.h"

namespace qtree::bench {

// Accepts SteadyRaft and nothing else: one group, one term, and each commit right after its add. It
// keeps what a witness needs, in as much memory as the default budget.
class OneStreamChecker {
 public:
  [[gnu::noinline]] void Check(std::span<const Event> events) {
    if (slots_.size() - used_ < events.size()) used_ = 1;
    internal::Slot* last = &slots_[used_ - 1];
    std::uint64_t index = index_;
    for (const Event& event : events) {
      internal::PrefetchForRead(&event, internal::kEventReadAheadBytes);
      bool fits = event.group == 0 && event.instance == 0 && event.round.major == 2;
      if (event.op == Op::kAdd) {
        fits = fits && (event.parent == Round{2, index} || index == 0) &&
               event.round.minor == index + 1;
        internal::PrefetchForWrite(last, internal::kColdWriteAheadBytes);
        (++last)->Reset(static_cast<std::uint32_t>(++index), internal::Slot::kAdded);
        last->set_claim(event);
      } else {
        fits = fits && event.op == Op::kCommit && !event.has_value && event.round.minor == index;
        last->set_decision(event, internal::Slot::kCommitted);
      }
      if (!fits) [[unlikely]]
        ++refused_;
    }
    used_ = last + 1 - slots_.data();
    index_ = index;
  }

  // A figure counts only if this holds.
  bool accepted_all() const { return refused_ == 0 && index_ != 0; }

 private:
  std::vector<internal::Slot> slots_ =
      std::vector<internal::Slot>(Options().memory_bytes / sizeof(internal::Slot));
  std::size_t used_ = 1;
  std::uint64_t index_ = 0;
  std::uint64_t refused_ = 0;
};

}  // namespace qtree::bench

#endif  // QTREE_BENCH_FLOOR_H_
