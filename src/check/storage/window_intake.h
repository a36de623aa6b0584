// How a Window takes an event: a few comparisons with its slot, and no search in the usual case.

#ifndef QTREE_CHECK_STORAGE_WINDOW_INTAKE_H_
#define QTREE_CHECK_STORAGE_WINDOW_INTAKE_H_

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <span>

#include "check/storage/runs.h"
#include "check/storage/window.h"
#include "qtree/internal/prefetch.h"

namespace qtree::internal {

// A refused event may leave an empty slot, or its own value and link, but nothing else.
template <Layout kLayout>
class Window::Intake {
 public:
  [[gnu::noinline, gnu::flatten]] static const Event* TakeAll(std::span<Window* const> turns,
                                                              const Event* event, const Event* end,
                                                              Stretch& stretch) {
    for (Window* const window : turns) {
      if (window->head_.layout != kLayout) [[unlikely]]
        break;
      Intake intake(*window, end, stretch);
      const std::uint64_t group = event->group;
      do {
        PrefetchForRead(event, kEventReadAheadBytes);
        if (!intake.Take(event)) [[unlikely]]
          return event;
        if (++event == end) return end;
      } while (event->group == group);
    }
    return event;
  }

 private:
  static constexpr bool kDense = kLayout == Layout::kDense;
  static constexpr bool kOfBlocks = kLayout == Layout::kBlocks;
  static constexpr bool kByView = kOfBlocks || kLayout == Layout::kViews;
  static constexpr Axis kAxis = {kByView};
  // Among many groups, a line fetched from further ahead would leave the cache before its turn. So
  // would any, among so many that their segments are small.
  static constexpr std::size_t kWriteAheadBytes = 256;
  static constexpr std::ptrdiff_t kSmallSegmentSlots = 64;

  Intake(Window& window, const Event* end, Stretch& stretch)
      : window_(window),
        head_(window.head_),
        at_(window.head_.cursors),
        end_(end),
        stretch_(stretch) {}

  // If it takes a run, it leaves `next` at the last of that.
  bool Take(const Event*& next) {
    const Event& event = *next;
    const std::uint32_t bits = Stretch::BitsOf(event);
    if (bits > stretch_.highest_bits) [[unlikely]]
      stretch_.NoteSource(bits);
    const Op op = Stretch::OpOf(bits);
    if ((event.instance & head_.instance_mask) != 0) {
      return op == kPairedOp && (event.instance & head_.instance_mask) == kPairedApplyBit &&
             IsOnAxis(event) && TakeApplies</*kSaysAfter=*/true>(next);
    }
    if (op == kTaggedOp) return TakeTagged(event);
    if (!IsOnAxis(event)) [[unlikely]]
      return false;
    if (op == Op::kAdd) return TakeAdds(next);
    if (event.parent.major == head_.unseen_seal) [[unlikely]]
      return false;
    if (op == Op::kCommit) {
      Slot* const slot = SlotFor(at_.commit, event.round);
      return slot != nullptr && Count(stretch_.commits, TakeCommit(event, slot)) &&
             Pass(at_.commit, slot);
    }
    if (op == Op::kApply) return TakeApplies</*kSaysAfter=*/false>(next);
    return op == Op::kState && Count(stretch_.states, TakeState(event, KeyOf(event.round)));
  }

  bool TakeAdds(const Event*& next) {
    const Event& add = *next;
    const std::uint64_t key = KeyOf(add.round);
    const bool is_known = kDense ? head_.view.Has(add.round.minor) : at_.add->key() == key;
    if (!is_known && MayAppend(key)) return AppendAdds(next, static_cast<std::uint32_t>(key));
    Slot* const slot = SlotFor(at_.add, add.round);
    if (slot == nullptr || !Follows(add, slot) || !TakeAdd(add, slot)) [[unlikely]]
      return false;
    if (StartsRun(next)) next = AlongAdds(next, RunEnd(next), slot);
    return Pass(at_.add, slot);
  }

  bool AppendAdds(const Event*& next, std::uint32_t key) {
    const Event& add = *next;
    Slot* const slot = at_.tail;
    if (!Follows(add, slot) || !slot[-1].Any(Slot::kAdded)) [[unlikely]]
      return false;
    PrefetchRoom();
    slot->Reset(key, Slot::kAddedHere | (Origin::LowHalfOf(add) & Slot::kValued));
    slot->CopyClaim(add);
    stretch_.any_bits |= Stretch::BitsOf(add);
    if (!add.has_value) [[unlikely]]
      head_.has_bare_adds = true;
    if (StartsRun(next)) {
      const std::size_t room = std::min<std::size_t>(head_.end - slot, head_.append_below - key);
      next = AppendRun(next, next + std::min<std::size_t>(room, end_ - next), slot);
      NoteAppended(add.round.minor, next - &add + 1);
      return true;
    }
    NoteAppended(add.round.minor, 1);
    if (kDense && IsPair(next) && Count(stretch_.commits, TakeCommit(next[1], slot)))
      next = AppendPairs(next, slot);
    return Pass(at_.add, slot);
  }

  // Whether a valid add is followed by its own source's commit of it, which needs no look.
  bool IsPair(const Event* add) const {
    if (add + 1 == end_) return false;
    const Event& commit = add[1];
    return commit.op == Op::kCommit && commit.round == add->round && commit.group == add->group &&
           (commit.instance & head_.instance_mask) == 0 &&
           commit.parent.major != head_.unseen_seal && HaveOneSource(*add, commit);
  }

  // Goes on from a pair that the last slot has taken. Returns the last event that is taken.
  const Event* AppendPairs(const Event* pair, Slot* last) {
    const Event* const next = pair + 2;
    if (end_ - next < 2 || next->group != pair->group || !HaveOneOrigin(*pair, *next) ||
        !pair->has_value) {
      return pair + 1;
    }
    const std::uint32_t key = last->key();
    const std::uint32_t below =
        std::min({head_.append_below, head_.commit_below, head_.decide_first + head_.decide_count});
    const std::size_t pairs = AlongPairs</*kOfLog=*/true>(
        next,
        std::min({head_.end - at_.tail, static_cast<std::ptrdiff_t>(below) - key - 1,
                  (end_ - next) / 2}),
        [slot = last, mark = Slot::Mark(key, Slot::kAddedHere | Slot::kValued)](
            const Event& add, const Event& commit) mutable {
          PrefetchForWrite(++slot, 2 * kColdWriteAheadBytes);
          slot->set_mark(mark += Slot::Mark(1, 0));
          slot->CopyClaim(add);
          slot->set_decision(commit, Slot::kCommitted | Slot::kOnTrunk);
          return true;
        });
    stretch_.commits += pairs;
    at_.highest_commit = std::max(at_.highest_commit, last[pairs].key());
    NoteAppended(pair->round.minor + 1, pairs);
    return next + 2 * pairs - 1;
  }

  template <bool kSaysAfter>
  bool TakeApplies(const Event*& next) {
    const Event& apply = *next;
    Slot* const slot = SlotFor(at_.apply, apply.round);
    if (slot == nullptr || (kSaysAfter && !Follows(apply, slot)) ||
        !Count(stretch_.applies, TakeApply(apply, slot, kSaysAfter))) [[unlikely]]
      return false;
    if (StartsRun(next) && slot->key() >= head_.decide_first &&
        slot->key() < at_.highest_decision()) {
      const std::size_t decided = at_.highest_decision() - slot->key() + 1;
      next = AlongApplies<kSaysAfter>(
          next, next + std::min<std::size_t>(decided, RunEnd(next) - next), slot);
      stretch_.applies += next - &apply;
    }
    return Pass(at_.apply, slot);
  }

  bool StartsRun(const Event* event) const {
    return kDense && event + 1 != end_ && HaveOneOrigin(event[0], event[1]);
  }
  // As far as the events and the slots in view go.
  const Event* RunEnd(const Event* first) const {
    return first + std::min<std::size_t>(end_ - first, head_.view.end_index() - first->round.minor);
  }

  bool strict() const { return !kDense && head_.strict; }

  // A block's slot can keep no value but its digest.
  bool IsOnAxis(const Event& event) const {
    if (!kOfBlocks) return kAxis.Fixed(event.round) == kAxis.Fixed(head_.prefix);
    return kAxis.IsBlock(event.round) &&
           (event.value == event.round.minor || event.op == Op::kState);
  }
  // Out of range for a round of another prefix, and then it matches no slot.
  std::uint64_t KeyOf(const Round& round) const {
    return kAxis.Step(round) - kAxis.Step(head_.prefix);
  }
  // Whether an add's parent, or an apply's `after`, is the slot before its own.
  bool Follows(const Event& event, const Slot* slot) const {
    const Round& parent = event.parent;
    if (kDense) return parent.major == event.round.major && parent.minor + 1 == event.round.minor;
    return kAxis.Fixed(parent) == (kOfBlocks ? slot[-1].value() : kAxis.Fixed(head_.prefix)) &&
           KeyOf(parent) == slot[-1].key();
  }

  static bool Count(std::uint64_t& count, bool taken) {
    if (!taken) [[unlikely]]
      return false;
    ++count;
    return true;
  }
  // A cursor passes only a slot that has taken an event, and so never the frozen one at the end.
  static bool Pass(Slot*& cursor, Slot* slot) {
    if (!kDense) cursor = slot + 1;
    return true;
  }

  // A repeat needs no such leave, since its position has been judged.
  bool MayDecide(std::uint64_t key) const { return key - head_.decide_first < head_.decide_count; }

  bool TakeAdd(const Event& add, Slot* slot) {
    if (slot->All(Slot::kAddedHere)) [[likely]]
      return Repeats(add, *slot);
    if (slot->Any(Slot::kFrozen) || slot->Contradicts(add) || !slot[-1].Any(Slot::kAdded))
        [[unlikely]]
      return false;
    if (slot->Any(Slot::kOnTrunk)) {
      if (strict() || !JoinTrunk(slot - 1)) [[unlikely]]
        return false;
      head_.Close(*slot);
    }
    if (add.has_value || !slot->Any(Slot::kValued)) SetClaim(add, *slot, 0);
    if (!add.has_value) head_.has_bare_adds = true;
    slot->Set(Slot::kAddedHere);
    return true;
  }

  bool TakeCommit(const Event& commit, Slot* slot) {
    const std::uint32_t key = slot->key();
    if (slot->Any(Slot::kCommitted | Slot::kFrozen))
      return slot->Any(Slot::kCommitted) && Repeats(commit, *slot);
    if (key >= head_.commit_below || !MayDecide(key)) [[unlikely]]
      return false;
    if (!slot->Confirms(commit) && (strict() || !TakeClaim(commit, *slot, /*says_after=*/false)))
        [[unlikely]]
      return false;
    if (slot->Any(Slot::kAdded)) [[likely]] {
      if (!JoinTrunk(slot - 1)) [[unlikely]]
        return false;
      if (slot->Any(Slot::kApplied) && !slot->Any(Slot::kOnTrunk)) head_.Close(*slot);
    } else {
      if (strict()) [[unlikely]]
        return false;
      if (slot->Any(Slot::kApplied)) head_.Close(*slot);
      head_.Open(*slot);
    }
    slot->set_decision(commit, Slot::kCommitted | Slot::kOnTrunk);
    at_.highest_commit = std::max(at_.highest_commit, key);
    return true;
  }

  bool TakeApply(const Event& apply, Slot* slot, bool says_after) {
    const std::uint32_t key = slot->key();
    if ((!slot->Confirms(apply) || (says_after && !slot->Any(Slot::kLinked))) &&
        !TakeClaim(apply, *slot, says_after)) [[unlikely]]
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
           head_.states->SeekRepeat(state.round, state.value);
  }

  // Nearly all of HotStuff's are votes, and of Raft's, acks. A source that has a streak has made a
  // valid ack.
  bool TakeTagged(const Event& event) {
    if (event.parent != BlankEvent(kByView ? Kind::kVote : Kind::kAck).parent) [[unlikely]]
      return window_.TakeQuorumOrReply(event, stretch_);
    if (!kByView) return Count(stretch_.acks, head_.acks != nullptr && head_.acks->Advance(event));
    return event.has_value && event.instance == 0 &&
           Count(stretch_.votes, head_.votes->Take(event));
  }

  // Only if the event agrees with the slot's claim, and says all that is kept nowhere else.
  bool TakeClaim(const Event& event, Slot& slot, bool says_after) {
    if (slot.Any(Slot::kFrozen) ||
        (slot.Any(Slot::kValued) && !(event.has_value && slot.Confirms(event))) ||
        (!says_after && slot.Any(Slot::kLinked) && !slot.Any(Slot::kAdded))) [[unlikely]]
      return false;
    SetClaim(event, slot, says_after ? Slot::kLinked : Slot::Flag{});
    return true;
  }
  // Any other event that has a value only repeats one of these.
  void SetClaim(const Event& event, Slot& slot, std::uint32_t flags) {
    stretch_.any_bits |= Stretch::BitsOf(event);
    slot.set_claim(event, flags);
  }

  // It is new if the round is the highest yet. Null if there is none.
  Slot* SlotFor(Slot* cursor, const Round& round) {
    if (kDense) {
      if (!head_.view.Has(round.minor) && !LookFor(round)) [[unlikely]]
        return nullptr;
      return &head_.view[round.minor];
    }
    const std::uint64_t key = KeyOf(round);
    Slot* slot = cursor->key() == key ? cursor : cursor - 1;  // That is for a repeat of the last.
    if (slot->key() != key) {
      slot = Search(cursor, key);
      if (slot == nullptr) [[unlikely]]
        slot = MayAppend(key) ? Append(round) : window_.Seek(key).slot;
    }
    return kOfBlocks && slot != nullptr && slot->value() != round.minor ? nullptr : slot;
  }

  void LookAt(Slot* first, const Slot* end) {
    const auto size = static_cast<std::uint64_t>(end - first);
    head_.view = {first, head_.prefix.minor + end[-1].key() + 1 - size, size};
  }
  bool LookFor(const Round& round) {
    const std::uint64_t key = KeyOf(round);
    if (MayAppend(key)) Append(round);
    LookAt(head_.begin + 1, at_.tail);
    if (head_.view.Has(round.minor)) return true;
    Segment* const segment = window_.Seek(key).segment;
    if (segment != nullptr) LookAt(segment->slots() + 1, segment->slots() + segment->size);
    return segment != nullptr;
  }

  bool MayAppend(std::uint64_t key) const {
    return key - at_.tail[-1].key() - 1 < (kDense ? 1 : head_.max_gap) &&
           key < head_.append_below && at_.tail != head_.end;
  }
  void PrefetchRoom() const {
    if (head_.end - at_.tail > kSmallSegmentSlots) PrefetchForWrite(at_.tail, kWriteAheadBytes);
  }
  Slot* Append(const Round& round) {
    PrefetchRoom();
    at_.tail[1].MakeLast();
    at_.tail->Reset(static_cast<std::uint32_t>(KeyOf(round)), 0);
    if (kOfBlocks) at_.tail->set_digest(round);
    return at_.tail++;
  }
  // For slots from the tail on, which have just been written.
  void NoteAppended(std::uint64_t first_index, std::size_t count) {
    (at_.tail += count)->MakeLast();
    if (!kDense) return;
    if (head_.view.end_index() == first_index) [[likely]] {
      head_.view.size += count;
    } else {
      LookAt(head_.begin + 1, at_.tail);
    }
  }

  // Only where that is quick.
  Slot* Search(Slot* cursor, std::uint64_t key) const {
    constexpr std::uint64_t kNear = 16;
    if (kByView && key - cursor->key() < kNear && key < Axis::kKeys) {
      while (cursor->key() < key) ++cursor;
      if (cursor->key() == key) return cursor;
    }
    // Where a log counts by one, the key says where the slot is. With gaps it is no further back.
    const std::uint64_t back = at_.tail[-1].key() - key;
    if (back >= (kByView ? kNear : Axis::kKeys) ||
        (back + 1) * sizeof(Slot) >=
            std::bit_cast<std::uintptr_t>(at_.tail) - std::bit_cast<std::uintptr_t>(head_.begin)) {
      return nullptr;
    }
    Slot* slot = at_.tail - back - 1;
    while (kByView && slot->key() < key) ++slot;
    return slot->key() == key ? slot : nullptr;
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
    std::uint32_t flags = 0;
    for (; !lowest->Any(Slot::kOnTrunk | Slot::kFrozen); --lowest) {
      flags |= lowest->mark();
      lowest->Set(Slot::kOnTrunk);
    }
    const bool joins = lowest->Any(Slot::kOnTrunk);
    if (joins && (flags & Slot::kApplied) == 0) [[likely]]
      return true;
    while (lowest++ != slot) {
      if (!joins) lowest->Clear(Slot::kOnTrunk);
      if (joins && lowest->Any(Slot::kApplied)) head_.Close(*lowest);
    }
    return joins;
  }

  Window& window_;
  Head& head_;
  Cursors& at_;
  const Event* const end_;
  Stretch& stretch_;
};

inline const Event* Window::TakeAll(std::span<Window* const> turns, const Event* event,
                                    const Event* end, Stretch& stretch) {
  switch (turns[0]->head_.layout) {
    case Layout::kDense:
      return Intake<Layout::kDense>::TakeAll(turns, event, end, stretch);
    case Layout::kOffsets:
      return Intake<Layout::kOffsets>::TakeAll(turns, event, end, stretch);
    case Layout::kViews:
      return Intake<Layout::kViews>::TakeAll(turns, event, end, stretch);
    case Layout::kBlocks:
      return Intake<Layout::kBlocks>::TakeAll(turns, event, end, stretch);
    case Layout::kStopped:
      break;
  }
  return event;
}

inline bool Window::Take(const Event& event, Stretch& stretch) {
  // Its caller may take more that are like it.
  head_.has_bare_adds |= event.op == Op::kAdd && !event.has_value;
  return TakeAll(std::array{this}, &event, &event + 1, stretch) != &event;
}

}  // namespace qtree::internal

#endif  // QTREE_CHECK_STORAGE_WINDOW_INTAKE_H_
