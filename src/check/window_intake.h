// How a Window takes an event: a few comparisons with its slot, and no search in the usual case.

#ifndef QTREE_CHECK_WINDOW_INTAKE_H_
#define QTREE_CHECK_WINDOW_INTAKE_H_

#include <algorithm>
#include <cstdint>

#include "base/prefetch.h"
#include "check/window.h"

namespace qtree::internal {

// A refusal changes nothing, except that it may leave an empty slot.
template <bool kByView>
class Window::Intake {
 public:
  Intake(Window& window, Cursors& cursors) : window_(window), head_(window.head_), at_(cursors) {}

  // Works on a copy of the cursors, which stays in registers.
  static const Event* TakeAll(Window& window, const Event* event, const Event* end,
                              std::uint64_t group, Stretch& stretch) {
    Cursors cursors = window.head_.cursors;
    for (Intake intake(window, cursors); event != end; ++event) {
      PrefetchForRead(event, kEventReadAheadBytes);
      if (event->group != group || !intake.Take(*event, stretch)) break;
    }
    window.head_.cursors = cursors;
    return event;
  }

  bool Take(const Event& event, Stretch& stretch) {
    const std::uint64_t offset = kAxis.Step(event.round) - kAxis.Step(head_.prefix);
    if (kAxis.Fixed(event.round) != kAxis.Fixed(head_.prefix) || offset >= head_.keys) [[unlikely]]
      return false;
    const auto key = static_cast<std::uint32_t>(offset);
    const std::uint64_t instance = event.instance & head_.instance_mask;
    if (event.op == Op::kAdd) {
      if (instance != 0 || !TakeAdd(event, key)) [[unlikely]]
        return false;
    } else if (key - head_.decide_first >= head_.decide_count ||
               event.parent.major == head_.unseen_seal) [[unlikely]] {
      return false;
    } else if (event.op == Op::kApply) {
      if (instance != 0 || !TakeApply</*kSaysAfter=*/false>(event, key)) [[unlikely]]
        return false;
      ++stretch.applies;
    } else if (event.op == Op::kCommit) {
      if (instance != 0 || !TakeCommit(event, key)) [[unlikely]]
        return false;
      ++stretch.commits;
    } else if (event.op == Op::kState) {
      if (instance != 0 || !TakeState(event, key)) [[unlikely]]
        return false;
      ++stretch.states;
    } else if (event.op == kPairedOp && instance == kPairedApplyBit &&
               TakeApply</*kSaysAfter=*/true>(event, key)) {
      ++stretch.applies;
    } else {
      return false;
    }
    stretch.NoteSource(Stretch::BitsOf(event));
    if (event.op != Op::kState) stretch.any_bits |= Stretch::BitsOf(event);
    return true;
  }

 private:
  static constexpr Axis kAxis = {kByView};

  bool TakeAdd(const Event& add, std::uint32_t key) {
    Slot* const slot = Locate(at_.add, key);
    if (slot == nullptr || !IsBefore(add.parent, slot)) [[unlikely]]
      return false;
    if (slot->Any(Slot::kAdded)) return slot->Any(Slot::kLinked) && Repeats(add, *slot);
    if (!slot[-1].Any(Slot::kAdded)) [[unlikely]]
      return false;
    if (slot->flags() != 0) {
      if (slot->Any(Slot::kFrozen) || slot->Contradicts(add)) return false;
      if (slot->Any(Slot::kOnTrunk) && (head_.strict || !JoinTrunk(slot - 1))) return false;
      if (slot->Any(Slot::kCommitted)) Close(*slot);
    }
    if (add.has_value || !slot->Any(Slot::kValued)) slot->set_claim(Claim::Of(add));
    slot->Set(Slot::kAdded | Slot::kLinked);
    return true;
  }

  bool TakeCommit(const Event& commit, std::uint32_t key) {
    Slot* const slot = Locate(at_.commit, key);
    if (slot == nullptr) [[unlikely]]
      return false;
    if (slot->Any(Slot::kCommitted)) return Repeats(commit, *slot);
    const bool confirms = slot->Confirms(commit);
    if (slot->Any(Slot::kFrozen) || key >= head_.commit_below ||
        (!confirms && !MayClaim(commit, *slot, /*says_after=*/false))) [[unlikely]]
      return false;
    if (slot->Any(Slot::kAdded) ? !JoinTrunk(slot - 1) : head_.strict) [[unlikely]]
      return false;
    if (!confirms) slot->set_claim(Claim::Of(commit));
    if (slot->awaits_trunk()) Close(*slot);
    if (!slot->Any(Slot::kAdded)) Open(*slot);
    slot->Clear(Slot::kApplied);
    slot->Set(Slot::kCommitted | Slot::kOnTrunk);
    slot->set_decision(commit);
    at_.highest_commit = std::max(at_.highest_commit, key);
    at_.highest_decided = std::max(at_.highest_decided, key);
    return true;
  }

  template <bool kSaysAfter>
  bool TakeApply(const Event& apply, std::uint32_t key) {
    Slot* const slot = Locate(at_.apply, key);
    if (slot == nullptr || (kSaysAfter && !IsBefore(apply.parent, slot))) [[unlikely]]
      return false;
    if (!slot->Confirms(apply) || (kSaysAfter && !slot->Any(Slot::kLinked))) {
      if (slot->Any(Slot::kFrozen) || !MayClaim(apply, *slot, kSaysAfter)) return false;
      slot->set_claim(Claim::Of(apply));
      if (kSaysAfter) slot->Set(Slot::kLinked);
    }
    if (slot->Any(Slot::kOnTrunk) && key <= at_.highest_decided) return true;
    if (slot->Any(Slot::kApplied | Slot::kCommitted)) return true;
    if (slot->Any(Slot::kFrozen)) [[unlikely]]
      return false;
    if (!slot->Any(Slot::kOnTrunk)) Open(*slot);
    slot->Set(Slot::kApplied);
    slot->set_decision(apply);
    at_.highest_decided = std::max(at_.highest_decided, key);
    return true;
  }

  bool TakeState(const Event& state, std::uint32_t key) {
    if (head_.digests == nullptr || !state.has_value || key > at_.highest_decided) return false;
    const Claim* const first = head_.digests->Record(state.round, Claim::Of(state));
    return first != nullptr && first->value == state.value;
  }

  // The slot for a key, which is new if the key is the highest yet. Moves the cursor past it.
  Slot* Locate(Slot*& cursor, std::uint32_t key) {
    Slot* slot = cursor;
    if (slot->key() != key) {
      const std::uint32_t last = at_.tail[-1].key();
      if (key - last - 1 < head_.max_gap && key < head_.append_below && at_.tail != head_.end) {
        slot = at_.tail++;
        PrefetchForWrite(slot, kColdWriteAheadBytes);
        slot->Reset(key, 0);
        at_.tail->Reset(0, Slot::kFrozen);
      } else if (const std::uint32_t back = last - key + 1;
                 key <= last && back < static_cast<std::size_t>(at_.tail - head_.begin) &&
                 (at_.tail - back)->key() == key) {
        slot = at_.tail - back;
      } else {
        window_.head_.cursors.tail = at_.tail;
        slot = window_.Seek(key);
        if (slot == nullptr) return nullptr;
      }
    }
    cursor = slot + 1;
    return slot;
  }

  bool IsBefore(const Round& round, const Slot* slot) const {
    return kAxis.Fixed(round) == kAxis.Fixed(head_.prefix) &&
           kAxis.Step(round) == kAxis.Step(head_.prefix) + slot[-1].key();
  }
  bool Repeats(const Event& event, const Slot& slot) const {
    return slot.Confirms(event) && !head_.strict;
  }
  // Whether the event agrees with the slot's claim, and says all that is kept nowhere else.
  static bool MayClaim(const Event& event, const Slot& slot, bool says_after) {
    return (!slot.Any(Slot::kValued) || (event.has_value && slot.Confirms(event))) &&
           (says_after || slot.Any(Slot::kAdded) || !slot.Any(Slot::kLinked));
  }

  // Puts a slot and its ancestors on the trunk, unless one of them needs a look.
  bool JoinTrunk(Slot* slot) {
    if (slot->Any(Slot::kOnTrunk)) [[likely]]
      return true;
    Slot* lowest = slot;
    for (; !lowest->Any(Slot::kOnTrunk); --lowest) {
      if (lowest->Any(Slot::kFrozen)) return false;
    }
    for (; slot != lowest; --slot) {
      if (slot->Any(Slot::kApplied)) Close(*slot);
      slot->Set(Slot::kOnTrunk);
    }
    return true;
  }

  void Open(Slot& slot) {
    slot.set_since(static_cast<std::uint16_t>(head_.tally->now()));
    if (slot.key() >= head_.excused_below) head_.tally->Open();
  }
  void Close(const Slot& slot) {
    if (slot.key() >= head_.excused_below) head_.tally->Close(slot.since());
  }

  Window& window_;
  const Head& head_;
  Cursors& at_;
};

inline const Event* Window::TakeAll(const Event* event, const Event* end, std::uint64_t group,
                                    Stretch& stretch) {
  return head_.by_view ? Intake<true>::TakeAll(*this, event, end, group, stretch)
                       : Intake<false>::TakeAll(*this, event, end, group, stretch);
}

inline bool Window::Take(const Event& event, Stretch& stretch) {
  return head_.by_view ? Intake<true>(*this, head_.cursors).Take(event, stretch)
                       : Intake<false>(*this, head_.cursors).Take(event, stretch);
}

}  // namespace qtree::internal

#endif  // QTREE_CHECK_WINDOW_INTAKE_H_
