// What is true of a Window between any two events. Tests ask after each one.
//
// A live slot is in one of these states. Any of them may also be kValued, or kFrozen.
//
//   flags                                      the round                        waits for
//   none                                       has room kept for it
//   kLinked                                    was named with its `after`
//   kApplied, with or without kLinked          is applied                       the trunk
//   kCommitted kOnTrunk, likewise              is committed                     its add
//   kAddedHere                                 is added
//   kAddedHere kApplied                        is added and applied             the trunk
//   kAddedHere kOnTrunk, and maybe kApplied    has a committed descendant
//   kAddedHere kOnTrunk kCommitted             is added and committed
//
// A slot that has moved is kMoved and kFrozen, and never kApplied. It waits for nothing.

#include <functional>

#include "check/storage/log_tree.h"
#include "check/storage/window.h"

namespace qtree::internal {

namespace {

bool IsLegal(const Slot& slot) {
  using enum Slot::Flag;
  if (slot.Any(kMoved)) return slot.Any(kFrozen) && !slot.Any(kApplied);
  constexpr std::uint32_t kStates[] = {0,
                                       kLinked,
                                       kApplied,
                                       kApplied | kLinked,
                                       kCommitted | kOnTrunk,
                                       kCommitted | kOnTrunk | kLinked,
                                       kAddedHere,
                                       kAddedHere | kApplied,
                                       kAddedHere | kOnTrunk,
                                       kAddedHere | kOnTrunk | kApplied,
                                       kAddedHere | kOnTrunk | kCommitted};
  return std::ranges::count(kStates, slot.flags() & ~(kValued | kFrozen)) != 0;
}

std::string_view BrokenIn(std::span<const Slot> slots, const Segment& segment) {
  const Slot& end = slots.data()[slots.size()];
  if (slots.size() < 2) return "a segment has no round";
  if (sizeof(Segment) + slots.size_bytes() + sizeof end > segment.bytes)
    return "a segment has outgrown its block";
  if (!slots[0].Any(Slot::kMoved)) return "a segment's first slot is live";
  if (end.mark() != Slot::Mark(Axis::kKeys - 1, Slot::kFrozen))
    return "nothing stops a cursor at the end of a segment";
  for (std::size_t index = 1; index < slots.size(); ++index) {
    const Slot& slot = slots[index];
    const Slot& before = slots[index - 1];
    if (slot.key() <= before.key()) return "keys do not rise";
    if (!IsLegal(slot)) return "a slot is in no legal state";
    if (slot.Any(Slot::kFrozen) && !segment.disturbed)
      return "a segment hides that it has a frozen slot";
    if (slot.Any(Slot::kMoved) || !slot.Any(Slot::kAdded)) continue;
    if (!before.Any(Slot::kAdded)) return "a round is added before its parent";
    if (slot.Any(Slot::kOnTrunk) && !before.Any(Slot::kOnTrunk))
      return "a round is on the trunk without its parent";
  }
  return {};
}

}  // namespace

std::string_view Window::BrokenInvariant() const {
  const Cursors& at = head_.cursors;
  std::ptrdiff_t cursors_found = 0;
  const View& view = head_.view;
  bool is_view_known = view.size == 0 || head_.layout != Layout::kDense;
  bool is_growing_known = growing_ == nullptr;
  Round last = kRoot;
  for (const auto& [before, segment] : segments_) {
    const std::span<const Slot> slots = SlotsOf(*segment);
    if (const std::string_view broken = BrokenIn(slots, *segment); !broken.empty()) return broken;
    if (before != RoundOf({segment, segment->slots()})) return "a segment is filed wrongly";
    if (before < last) return "two segments overlap";
    last = LastOf(*segment);
    is_growing_known |= segment == growing_;
    is_view_known |= view.first == &slots[1] && view.size < slots.size() &&
                     Round{head_.prefix.major, view.first_index} == Successor(before);
    for (const Slot* cursor : {at.add, at.commit, at.apply}) {
      cursors_found += segment->prefix == head_.prefix && std::less()(slots.data(), cursor) &&
                       std::less_equal()(cursor, slots.data() + slots.size());
    }
  }
  if (is_running() && (aimed_ == nullptr || aimed_->prefix != head_.prefix))
    return "the window takes events, but is aimed at no segment of their prefix";
  if (is_running() && cursors_found != 3) return "a cursor is outside the aimed prefix";
  if (!is_view_known) return "the view is of no segment";
  if (!is_growing_known) return "the segment that has room is not in the window";
  return {};
}

// Each round is in the window or with the rules, and never in both.
std::string_view LogTree::BrokenInvariant() const {
  std::string_view broken = window_.BrokenInvariant();
  window_.ForEachLive([&](Seat seat) {
    const Round round = window_.RoundOf(seat);
    if (Forgotten(round)) broken = "a live round is below the horizon";
    if (chains_.Find(round) != nullptr || missing_.contains(round) || applies_.contains(round) ||
        values_.contains(round)) {
      broken = "the rules know of a round that is live in the window";
    }
    if ((AddThatSkips(round) || IsLeaptOver(round)) && !seat.slot->Any(Slot::kFrozen))
      broken = "a round has been jumped over, and is not frozen";
  });
  return broken;
}

}  // namespace qtree::internal
