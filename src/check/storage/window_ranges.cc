// How a Window takes a range: one event through the intake, and those after it along the slots.

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>

#include "check/storage/window_intake.h"
#include "qtree/internal/range.h"

namespace qtree::internal {

// What follows an event that the intake has taken. That has shown the rest to be valid, and has
// left a cursor at the next slot. This does what the intake would, for as long as the slots stand
// as that one does.
class Window::Remainder {
 public:
  Remainder(Head& head, const Range& range, std::size_t taken)
      : head_(head),
        at_(head.cursors),
        digests_(range.digests().subspan(taken)),
        key_(range.Head(taken, 0).round[1] - head.prefix.minor),
        origin_(range.Head(taken, 0).origin()),
        origin_step_(range.origin_step()) {}

  // Returns how many events it took.
  std::size_t Take() {
    const Op op = Origin::OpOf(origin_);
    if (op != Op::kAdd) return TakeApplies(op == kPairedOp ? Slot::kLinked : Slot::Flag{});
    if (at_.add == at_.tail) return Append();
    return Along(at_.add, Slot::kAddedHere, 0,
                 [](std::size_t, const Slot& slot) { return !slot.is_claimed_by_apply(); });
  }

 private:
  // Only its value and origin, which are all that a slot keeps.
  Event ClaimAt(std::size_t index) const {
    return std::bit_cast<Event>(
        PackedEvent{{}, {}, {}, WordPair{digests_[index], origin_ + index * origin_step_}});
  }

  void StopAt(std::uint64_t key) {
    digests_ = digests_.first(std::min(digests_.size(), std::max(key, key_) - key_));
  }

  std::size_t Append() {
    StopAt(std::min<std::uint64_t>(head_.append_below, key_ + (head_.end - at_.tail)));
    Slot* const slots = at_.tail;
    const std::uint32_t mark =
        Slot::Mark(static_cast<std::uint32_t>(key_), Slot::kAddedHere | Slot::kValued);
    const std::size_t size = digests_.size();
#pragma GCC unroll 4
    for (std::uint32_t index = 0; index < size; ++index) {
      PrefetchForWrite(slots + index, 2 * kColdWriteAheadBytes);
      slots[index].set_mark(mark + Slot::Mark(index, 0));
      slots[index].CopyClaim(ClaimAt(index));
    }
    at_.add = at_.tail = slots + size;
    at_.tail->MakeLast();
    return size;
  }

  std::size_t TakeApplies(std::uint32_t linked) {
    const auto is_repeat = [](std::size_t, const Slot&) { return true; };
    if (at_.apply->Any(Slot::kApplied))
      return Along(at_.apply, Slot::kApplied | linked, 0, is_repeat);
    StopAt(key_ < head_.decide_first ? 0 : head_.decide_first + head_.decide_count);
    if (at_.apply->Any(Slot::kOnTrunk)) {
      StopAt(at_.highest_decision() + 1);
      return Along(at_.apply, Slot::kOnTrunk | linked, 0, is_repeat);
    }
    return Along(at_.apply, linked, Slot::kApplied | Slot::kOnTrunk | Slot::kFrozen,
                 [&](std::size_t index, Slot& slot) {
                   head_.Open(slot);
                   slot.set_decision(ClaimAt(index), Slot::kApplied);
                   at_.highest_apply = std::max(at_.highest_apply, slot.key());
                   return true;
                 });
  }

  // Offers `take` the slots that have all of some flags, none of others, and each event's key and
  // value.
  template <typename Take>
  std::size_t Along(Slot*& cursor, std::uint32_t all, std::uint32_t none, Take take) {
    StopAt(Axis::kKeys - 1);  // The key of what follows a segment's last slot.
    Slot* const slots = cursor;
    const std::uint32_t mark = Slot::Mark(static_cast<std::uint32_t>(key_), all | Slot::kValued);
    const std::uint32_t compared = Slot::Mark(Axis::kKeys - 1, all | none | Slot::kValued);
    const std::size_t size = digests_.size();
    std::uint32_t index = 0;
#pragma GCC unroll 4
    for (; index < size; ++index) {
      Slot& slot = slots[index];
      if ((slot.mark() & compared) != mark + Slot::Mark(index, 0) ||
          slot.value() != digests_[index] || !take(index, slot)) [[unlikely]]
        break;
    }
    cursor = slots + index;
    return index;
  }

  const Head& head_;
  Cursors& at_;
  std::span<const std::uint64_t> digests_;
  const std::uint64_t key_;  // This and the origin are the first event's.
  const std::uint64_t origin_;
  const std::uint64_t origin_step_;
};

[[gnu::flatten]] std::size_t Window::TakeRange(const Range& range) {
  // Strict mode has no repeats, and views do not count up as a range does.
  if (head_.strict || head_.by_view) return 0;
  std::size_t taken = 0;
  for (Stretch uncounted; taken < range.size() && Take(range[taken], uncounted);) {
    if (++taken < range.size()) taken += Remainder(head_, range, taken).Take();
  }
  return taken;
}

}  // namespace qtree::internal
