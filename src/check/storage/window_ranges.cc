// How a Window takes a range: one event through the intake, and those after it along the slots.

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include "check/storage/window_intake.h"
#include "qtree/internal/range.h"

namespace qtree::internal {

// What follows an event that the intake has taken. That has shown the rest to be valid, and has
// left its slot in view. This does what the intake would, for as long as the slots stand
// as that one does.
class Window::Remainder {
 public:
  Remainder(Head& head, const Range& range, std::size_t taken)
      : head_(head),
        at_(head.cursors),
        digests_(range.digests().subspan(taken)),
        key_(range.Head(taken, 0).round[1] - head.prefix.minor),
        slot_(&head.view[head.prefix.minor + key_]),
        claim_(range.Head(taken, 0).rest),
        claim_step_{0, range.origin_step()} {}

  // Returns how many events it took.
  std::size_t Take() {
    const Op op = Origin::OpOf(claim_[1]);
    if (op != Op::kAdd) return TakeApplies(op == kPairedOp ? Slot::kLinked : Slot::Flag{});
    if (slot_ == at_.tail) return Append();
    return Along(Slot::kAddedHere, 0, [](const Slot& slot) { return !slot.is_claimed_by_apply(); });
  }

 private:
  // Of the next event, only its value and origin, which are all that a slot keeps.
  Event NextClaim(std::uint64_t digest) {
    const WordPair claim = std::exchange(claim_, claim_ + claim_step_) | WordPair{digest, 0};
    return std::bit_cast<Event>(PackedEvent{{}, {}, {}, claim});
  }

  void StopAt(std::uint64_t key) {
    digests_ = digests_.first(std::min(digests_.size(), std::max(key, key_) - key_));
  }

  std::size_t Append() {
    StopAt(std::min<std::uint64_t>(head_.append_below, key_ + (head_.end - at_.tail)));
    Slot* slot = at_.tail;
    std::uint32_t mark = MarkWith(Slot::kAddedHere);
#pragma GCC unroll 4
    for (const std::uint64_t digest : digests_) {
      PrefetchForWrite(slot, 2 * kColdWriteAheadBytes);
      slot->set_mark(std::exchange(mark, mark + Slot::Mark(1, 0)));
      slot++->CopyClaim(NextClaim(digest));
    }
    slot->MakeLast();
    at_.tail = slot;
    head_.view.size += digests_.size();
    return digests_.size();
  }

  std::size_t TakeApplies(std::uint32_t linked) {
    const auto is_repeat = [](const Slot&) { return true; };
    if (slot_->Any(Slot::kApplied)) return Along(Slot::kApplied | linked, 0, is_repeat);
    StopAt(key_ < head_.decide_first ? 0 : head_.decide_first + head_.decide_count);
    if (slot_->Any(Slot::kOnTrunk)) {
      StopAt(at_.highest_decision() + 1);
      return Along(Slot::kOnTrunk | linked, 0, is_repeat);
    }
    return Along(linked, Slot::kApplied | Slot::kOnTrunk | Slot::kFrozen, [&](Slot& slot) {
      head_.Open(slot);
      slot.set_decision(NextClaim(slot.value()), Slot::kApplied);
      at_.highest_apply = std::max(at_.highest_apply, slot.key());
      return true;
    });
  }

  // Offers `take` the slots that have all of some flags, none of others, and each event's key and
  // value.
  template <typename Take>
  std::size_t Along(std::uint32_t all, std::uint32_t none, Take take) {
    StopAt(Axis::kKeys - 1);  // The key of what follows a segment's last slot.
    Slot* slot = slot_;
    std::uint32_t mark = MarkWith(all);
    const std::uint32_t compared = Slot::Mark(Axis::kKeys - 1, all | none | Slot::kValued);
#pragma GCC unroll 4
    for (const std::uint64_t digest : digests_) {
      if ((slot->mark() & compared) != mark || slot->value() != digest || !take(*slot)) [[unlikely]]
        break;
      ++slot;
      mark += Slot::Mark(1, 0);
    }
    return slot - slot_;
  }

  std::uint32_t MarkWith(std::uint32_t flags) const {
    return Slot::Mark(static_cast<std::uint32_t>(key_), flags | Slot::kValued);
  }

  Head& head_;
  Cursors& at_;
  std::span<const std::uint64_t> digests_;
  const std::uint64_t key_;  // Of the first event.
  Slot* const slot_;
  WordPair claim_;  // With no value.
  const WordPair claim_step_;
};

[[gnu::flatten]] std::size_t Window::TakeRange(const Range& range) {
  if (head_.layout != Layout::kDense) return 0;
  std::size_t taken = 0;
  for (Stretch uncounted; taken < range.size() && Take(range[taken], uncounted);) {
    if (++taken < range.size()) taken += Remainder(head_, range, taken).Take();
  }
  return taken;
}

}  // namespace qtree::internal
