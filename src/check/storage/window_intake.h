// How a Window takes an event: a few comparisons with its slot, and no search in the usual case.

#ifndef QTREE_CHECK_STORAGE_WINDOW_INTAKE_H_
#define QTREE_CHECK_STORAGE_WINDOW_INTAKE_H_

#include <algorithm>
#include <bit>
#include <cstdint>

#include "check/storage/window.h"
#include "qtree/internal/prefetch.h"

namespace qtree::internal {

// A refused event may leave an empty slot, or its own value and link, but nothing else. In a
// stream, one that needs a call is left half done too, and at once offered on its own: a loop that
// makes no calls keeps its state in registers.
template <bool kByView, bool kInStream, bool kOfBlocks>
class Window::Intake {
 public:
  Intake(Window& window, Cursors& cursors) : window_(window), head_(window.head_), at_(cursors) {}

  // Works on a copy of the cursors, which stays in registers.
  [[gnu::noinline, gnu::flatten]] static const Event* TakeAll(Window& window, const Event* event,
                                                              const Event* end, std::uint64_t group,
                                                              Stretch& counted) {
    Cursors cursors = window.head_.cursors;
    Stretch stretch = counted;
    for (Intake intake(window, cursors); event != end; ++event) {
      PrefetchForRead(event, kEventReadAheadBytes);
      if (event->group != group || !intake.Take(*event, stretch)) [[unlikely]]
        break;
    }
    window.head_.cursors = cursors;
    counted = stretch;
    return event;
  }

  bool Take(const Event& event, Stretch& stretch) {
    if (!IsOnAxis(event)) [[unlikely]]
      return false;
    // Out of range for a round of another prefix, and then it matches no slot.
    const std::uint64_t key = kAxis.Step(event.round) - kAxis.Step(head_.prefix);
    const std::uint32_t bits = Stretch::BitsOf(event);
    stretch.NoteSource(bits);
    const Op op = Stretch::OpOf(bits);
    if ((event.instance & head_.instance_mask) != 0) [[unlikely]] {
      return op == kPairedOp && (event.instance & head_.instance_mask) == kPairedApplyBit &&
             AtSlot(at_.apply, key, event.round, [&](Slot* slot) {
               return IsBefore(event.parent, slot) &&
                      Count(stretch.applies, TakeApply(event, slot, /*says_after=*/true, stretch));
             });
    }
    if (op == Op::kAdd) {
      if (at_.add->key() != key && MayAppend(key)) return TakeNewAdd(event, key, stretch);
      return AtSlot(at_.add, key, event.round,
                    [&](Slot* slot) { return TakeAdd(event, slot, stretch); });
    }
    if (event.parent.major == head_.unseen_seal) [[unlikely]]
      return false;
    if (op == Op::kApply) {
      return AtSlot(at_.apply, key, event.round, [&](Slot* slot) {
        return Count(stretch.applies, TakeApply(event, slot, /*says_after=*/false, stretch));
      });
    }
    if (op == Op::kState) return Count(stretch.states, TakeState(event, key));
    if (op == Op::kCommit) [[likely]] {
      return AtSlot(at_.commit, key, event.round, [&](Slot* slot) {
        return Count(stretch.commits, TakeCommit(event, slot, stretch));
      });
    }
    return Count(stretch.acks, TakeAck(event));
  }

 private:
  static constexpr Axis kAxis = {kByView};
  // Among many groups, a line fetched from further ahead would leave the cache before its turn.
  static constexpr std::size_t kNextTurnBytes = 128;

  // Strict mode takes every event on its own.
  bool strict() const { return !kInStream && head_.strict; }

  // A block's slot can keep no value but its digest.
  bool IsOnAxis(const Event& event) const {
    if (!kOfBlocks) return kAxis.Fixed(event.round) == kAxis.Fixed(head_.prefix);
    return kAxis.IsBlock(event.round) &&
           (event.value == event.round.minor || event.op == Op::kState);
  }

  static bool Count(std::uint64_t& count, bool taken) {
    if (!taken) [[unlikely]]
      return false;
    ++count;
    return true;
  }

  // A repeat needs no such leave, since its position has been judged.
  bool MayDecide(std::uint64_t key) const { return key - head_.decide_first < head_.decide_count; }

  bool TakeNewAdd(const Event& add, std::uint64_t key, Stretch& stretch) {
    if (!IsBefore(add.parent, at_.tail) || !at_.tail[-1].Any(Slot::kAdded)) [[unlikely]]
      return false;
    SetClaim(add, *Append(key, add.round), Slot::kAddedHere, stretch);
    at_.add = at_.tail;
    return true;
  }

  bool TakeAdd(const Event& add, Slot* slot, Stretch& stretch) {
    if (!IsBefore(add.parent, slot)) [[unlikely]]
      return false;
    if (slot->All(Slot::kAddedHere)) [[likely]]
      return Repeats(add, *slot);
    if (slot->Any(Slot::kFrozen) || slot->Contradicts(add) || !slot[-1].Any(Slot::kAdded))
        [[unlikely]]
      return false;
    if (slot->Any(Slot::kOnTrunk)) {
      if (strict() || !JoinTrunk(slot - 1) || !Close(*slot)) [[unlikely]]
        return false;
    }
    if (add.has_value || !slot->Any(Slot::kValued)) SetClaim(add, *slot, 0, stretch);
    slot->Set(Slot::kAddedHere);
    return true;
  }

  bool TakeCommit(const Event& commit, Slot* slot, Stretch& stretch) {
    const std::uint32_t key = slot->key();
    if (slot->Any(Slot::kCommitted | Slot::kFrozen))
      return slot->Any(Slot::kCommitted) && Repeats(commit, *slot);
    if (key >= head_.commit_below || !MayDecide(key)) [[unlikely]]
      return false;
    if (!slot->Confirms(commit) &&
        (strict() || !TakeClaim(commit, *slot, /*says_after=*/false, stretch))) [[unlikely]]
      return false;
    if (slot->Any(Slot::kAdded)) [[likely]] {
      if (!JoinTrunk(slot - 1)) [[unlikely]]
        return false;
      if (slot->Any(Slot::kApplied) && !slot->Any(Slot::kOnTrunk) && !Close(*slot)) return false;
    } else {
      if (strict()) [[unlikely]]
        return false;
      if (slot->Any(Slot::kApplied) && !Close(*slot)) return false;
      head_.Open(*slot);
    }
    slot->set_decision(commit, Slot::kCommitted | Slot::kOnTrunk);
    at_.highest_commit = std::max(at_.highest_commit, key);
    return true;
  }

  bool TakeApply(const Event& apply, Slot* slot, bool says_after, Stretch& stretch) {
    const std::uint32_t key = slot->key();
    if ((!slot->Confirms(apply) || (says_after && !slot->Any(Slot::kLinked))) &&
        !TakeClaim(apply, *slot, says_after, stretch)) [[unlikely]]
      return false;
    if (slot->Any(Slot::kApplied | Slot::kCommitted)) [[likely]]
      return true;
    if (!MayDecide(key)) [[unlikely]]
      return false;
    if (slot->Any(Slot::kOnTrunk) && key <= at_.highest_decision()) return true;
    if (slot->Any(Slot::kFrozen)) [[unlikely]]
      return false;
    if (!slot->Any(Slot::kOnTrunk)) head_.Open(*slot);
    slot->set_decision(apply, Slot::kApplied);
    at_.highest_apply = std::max(at_.highest_apply, key);
    return true;
  }

  bool TakeState(const Event& state, std::uint64_t key) {
    if (head_.states == nullptr || !state.has_value) [[unlikely]]
      return false;
    if (head_.states->TakeRepeat(state.round, state.value)) [[likely]]
      return true;
    if (!MayDecide(key) || key > at_.highest_decision()) [[unlikely]]
      return false;
    return head_.states->TryAppend(state.round, Claim::Of(state)) ||
           (!kInStream && head_.states->SeekRepeat(state.round, state.value));
  }

  // A source that has a streak has made a valid ack.
  bool TakeAck(const Event& ack) {
    return ack.kind() == Kind::kAck && ack.has_value && head_.acks != nullptr &&
           head_.acks->Advance(ack);
  }

  // Only if the event agrees with the slot's claim, and says all that is kept nowhere else.
  static bool TakeClaim(const Event& event, Slot& slot, bool says_after, Stretch& stretch) {
    if (slot.Any(Slot::kFrozen) ||
        (slot.Any(Slot::kValued) && !(event.has_value && slot.Confirms(event))) ||
        (!says_after && slot.Any(Slot::kLinked) && !slot.Any(Slot::kAdded))) [[unlikely]]
      return false;
    SetClaim(event, slot, says_after ? Slot::kLinked : Slot::Flag{}, stretch);
    return true;
  }
  // Any other event that has a value only repeats one of these.
  static void SetClaim(const Event& event, Slot& slot, std::uint32_t flags, Stretch& stretch) {
    stretch.any_bits |= Stretch::BitsOf(event);
    slot.set_claim(event, flags);
  }

  // Offers the slot for a key, which is new if the key is the highest yet. The cursor moves past it
  // only if it is taken, and so never passes the frozen one at the end.
  template <typename Offer>
  bool AtSlot(Slot*& cursor, std::uint64_t key, const Round& round, Offer offer) {
    Slot* slot = cursor;
    if (slot->key() != key) [[unlikely]] {
      slot = MayAppend(key) ? Append(key, round) : Search(slot, key);
      if (slot == nullptr) [[unlikely]]
        return false;
    }
    if ((kOfBlocks && slot->value() != round.minor) || !offer(slot)) [[unlikely]]
      return false;
    cursor = slot + 1;
    return true;
  }

  bool MayAppend(std::uint64_t key) const {
    return key - at_.tail[-1].key() - 1 < head_.max_gap && key < head_.append_below &&
           at_.tail != head_.end;
  }
  Slot* Append(std::uint64_t key, const Round& round) {
    PrefetchForWrite(at_.tail, kInStream ? kColdWriteAheadBytes : kNextTurnBytes);
    at_.tail[1].MakeLast();
    at_.tail->Reset(static_cast<std::uint32_t>(key), 0);
    if (kOfBlocks) at_.tail->set_digest(round);
    return at_.tail++;
  }

  Slot* Search(Slot* cursor, std::uint64_t key) {
    constexpr std::uint64_t kNear = 16;
    if (key >= Axis::kKeys) return nullptr;
    if (kByView && key - cursor->key() < kNear) {
      while (cursor->key() < key) ++cursor;
      if (cursor->key() == key) return cursor;
    }
    // Where a log counts by one, the key says where the slot is.
    const std::uint64_t back = at_.tail[-1].key() - key;
    if (!kByView && back < Axis::kKeys &&
        (back + 1) * sizeof(Slot) <
            std::bit_cast<std::uintptr_t>(at_.tail) - std::bit_cast<std::uintptr_t>(head_.begin) &&
        (at_.tail - back - 1)->key() == key) {
      return at_.tail - back - 1;
    }
    return kInStream ? nullptr : window_.Seek(static_cast<std::uint32_t>(key)).slot;
  }

  bool IsBefore(const Round& round, const Slot* slot) const {
    return kAxis.Fixed(round) == (kOfBlocks ? slot[-1].value() : kAxis.Fixed(head_.prefix)) &&
           kAxis.Step(round) == kAxis.Step(head_.prefix) + slot[-1].key();
  }
  bool Repeats(const Event& event, Slot& slot) const {
    if (!slot.Confirms(event) || strict()) [[unlikely]]
      return false;
    slot.NoteRepeat(event);
    return true;
  }

  // Puts a slot and its ancestors on the trunk, unless one of them needs a look.
  bool JoinTrunk(Slot* slot) {
    if (slot->Any(Slot::kOnTrunk)) [[likely]]
      return true;
    Slot* lowest = slot;
    for (; !lowest->Any(Slot::kOnTrunk); --lowest) {
      if (lowest->Any(Slot::kFrozen)) return false;
    }
    while (lowest++ != slot) {
      if (lowest->Any(Slot::kApplied) && !Close(*lowest)) return false;
      lowest->Set(Slot::kOnTrunk);
    }
    return true;
  }

  bool Close(const Slot& slot) {
    if (kInStream) return head_.Excuses(slot) || head_.tally->CloseIfFresh(slot.since());
    head_.Close(slot);
    return true;
  }

  Window& window_;
  const Head& head_;
  Cursors& at_;
};

inline bool Window::Take(const Event& event, Stretch& stretch) {
  if (!head_.running) return false;
  if (axis().IsBlock(head_.prefix))
    return Intake<true, false, true>(*this, head_.cursors).Take(event, stretch);
  return head_.by_view ? Intake<true, false>(*this, head_.cursors).Take(event, stretch)
                       : Intake<false, false>(*this, head_.cursors).Take(event, stretch);
}

}  // namespace qtree::internal

#endif  // QTREE_CHECK_STORAGE_WINDOW_INTAKE_H_
