// How a Window takes a run of one group's events: in bursts where there are any, and otherwise
// singly.

#include <cstddef>
#include <utility>

#include "check/storage/burst.h"
#include "check/storage/window_intake.h"

namespace qtree::internal {

// The rest of a strand, after an event that the intake has taken. That has shown them all to be
// valid, and has left a cursor at the next slot. Each call does what the intake would, for as long
// as the slots stand as that one does, and returns how many events it took.
class Window::Sequel {
 public:
  Sequel(Head& head, const Strand& strand)
      : head_(head),
        at_(head.cursors),
        strand_(strand),
        key_(strand[0].round.minor - head.prefix.minor),
        valued_(strand[0].has_value ? kValued : Slot::Flag{}) {}

  std::size_t Take() {
    switch (strand_[0].op) {
      case Op::kAdd:
        return TakeAdds();
      case Op::kCommit:
        return TakeCommits();
      case Op::kApply:
        return TakeApplies(0);
      case Op::kState:
        return TakeStates();
      default:
        return strand_[0].op == kPairedOp ? TakeApplies(kLinked) : TakeAcks();
    }
  }

 private:
  using enum Slot::Flag;
  static constexpr auto kNoChange = [](const Event&, Slot&) {};

  // The slot before each has been added.
  std::size_t TakeAdds() {
    if (at_.add == at_.tail) return Append(at_.add, kAddedHere, kNoChange);
    if (at_.add->Any(kAdded)) return TakeRepeats(at_.add, kAddedHere);
    if (valued_ == 0) return 0;
    return Along(at_.add, 0, kAdded | kOnTrunk | kFrozen,
                 [](const Event& add, Slot& slot) { slot.set_claim(add, kAddedHere); });
  }

  // The slot before each is on the trunk.
  std::size_t TakeCommits() {
    if (at_.commit->Any(kCommitted)) return TakeRepeats(at_.commit, kCommitted);
    KeepToLeeway();
    StopAt(head_.commit_below);
    const auto commit = [&head = head_](const Event& event, Slot& slot) {
      if (slot.Any(kApplied)) [[unlikely]]
        head.Close(slot);
      slot.set_decision(event, kCommitted | kOnTrunk);
    };
    return Raise(at_.highest_commit, Along(at_.commit, kAdded, kOnTrunk | kFrozen, commit));
  }

  // All have a value or none has, so each event costs at most one test of its slot.
  std::size_t TakeRepeats(Slot*& cursor, std::uint32_t flags) {
    if (valued_ == 0) return Along(cursor, flags, 0, kNoChange);
    return Along(cursor, flags, 0, [](const Event& event, Slot& slot) {
      if (slot.is_claimed_by_apply()) [[unlikely]]
        slot.NoteRepeat(event);
    });
  }

  std::size_t TakeApplies(std::uint32_t linked) {
    KeepToLeeway();
    if (at_.apply->Any(kOnTrunk)) {
      StopAt(at_.highest_decision() + 1);
      return Along(at_.apply, kOnTrunk | linked, 0, kNoChange);
    }
    if (at_.apply->Any(kApplied)) return Along(at_.apply, kApplied | linked, 0, kNoChange);
    const auto await_trunk = [&head = head_](const Event& apply, Slot& slot) {
      head.Open(slot);
      slot.set_decision(apply, kApplied);
    };
    return Raise(at_.highest_apply,
                 at_.apply == at_.tail
                     ? Append(at_.apply, linked, await_trunk)
                     : Along(at_.apply, linked, kApplied | kOnTrunk | kFrozen, await_trunk));
  }

  std::size_t TakeStates() {
    FirstClaims<Round>& states = *head_.states;
    if (const std::size_t repeats = states.TakeRepeats(strand_)) return repeats;
    KeepToLeeway();
    StopAt(at_.highest_decision() + 1);
    return strand_.TakeWhile(
        [&](const Event& state) { return states.TryAppend(state.round, Claim::Of(state)); });
  }

  std::size_t TakeAcks() const {
    return strand_.TakeWhile([&](const Event& ack) { return head_.acks->Advance(ack); });
  }

  void StopAt(std::uint64_t key) { strand_ = strand_.AtMost(std::max(key, key_) - key_); }
  void KeepToLeeway() {
    StopAt(key_ < head_.decide_first ? 0 : head_.decide_first + head_.decide_count);
  }

  std::size_t Raise(std::uint32_t& highest, std::size_t taken) const {
    if (taken != 0) highest = std::max(highest, static_cast<std::uint32_t>(key_ + taken - 1));
    return taken;
  }

  // For new slots, which get each event's claim.
  template <typename Update>
  [[gnu::noinline]] std::size_t Append(Slot*& cursor, std::uint32_t flags, Update update) {
    StopAt(std::min<std::uint64_t>(head_.append_below, key_ + (head_.end - at_.tail)));
    Slot* slot = at_.tail;
    std::uint32_t mark = Slot::Mark(static_cast<std::uint32_t>(key_), flags | valued_);
    const std::size_t taken = strand_.TakeWhile([&](const Event& event) {
      PrefetchForWrite(slot, 2 * kColdWriteAheadBytes);
      slot->set_mark(std::exchange(mark, mark + Slot::Mark(1, 0)));
      slot->CopyClaim(event);
      update(event, *slot++);
      return true;
    });
    slot->MakeLast();
    cursor = at_.tail = slot;
    return taken;
  }

  // For slots that have all of some flags, none of others, and each event's key and value.
  template <typename Update>
  [[gnu::noinline]] std::size_t Along(Slot*& cursor, std::uint32_t all, std::uint32_t none,
                                      Update update) {
    StopAt(Axis::kKeys - 1);  // The key of what follows a segment's last slot.
    Slot* slot = cursor;
    std::uint32_t mark = Slot::Mark(static_cast<std::uint32_t>(key_), all | valued_);
    const std::uint32_t compared = Slot::Mark(Axis::kKeys - 1, all | none | valued_);
    const auto take_while = [&](auto agrees) {
      return strand_.TakeWhile([&](const Event& event) {
        if ((slot->mark() & compared) != mark || !agrees(event)) return false;
        update(event, *slot++);
        mark += Slot::Mark(1, 0);
        return true;
      });
    };
    const std::size_t taken =
        valued_ == 0 ? take_while([](const Event&) { return true; })
                     : take_while([&](const Event& event) { return slot->value() == event.value; });
    cursor = slot;
    return taken;
  }

  const Head& head_;
  Cursors& at_;
  Strand strand_;
  const std::uint64_t key_;  // Of the first event.
  const std::uint32_t valued_;
};

std::size_t Window::TakeStrand(const Strand& strand, Stretch& stretch) {
  const Event& first = strand[0];
  const bool is_linked = first.op == Op::kAdd || first.op == kPairedOp;
  if (is_linked && !Adjacent(first.parent, first.round)) return 0;
  std::size_t taken = 0;
  for (Stretch uncounted; taken < strand.size && Take(strand[taken], uncounted);) {
    if (++taken < strand.size) taken += Sequel(head_, strand.From(taken)).Take();
  }
  if (taken != 0) stretch.Note(first);
  return taken;
}

// Where a strand is refused, the earlier ones have gone further. Those events come again, as
// repeats.
const Event* Window::TakeBurst(Burst burst, Stretch& stretch) {
  for (std::size_t index = 0; index < burst.period() && !burst.empty(); ++index) {
    burst.CutTo(TakeStrand(burst.strand(index), stretch));
  }
  for (std::size_t index = 0; index < burst.period() && !burst.empty(); ++index) {
    stretch.Count(burst.strand(index)[0].op, burst.entries());
  }
  return burst.end();
}

const Event* Window::TakeAll(const Event* event, const Event* end, std::uint64_t group,
                             Stretch& stretch) {
  // Strict mode has no repeats, and views that time out leave bursts too short to pay.
  if (!head_.running || head_.strict || head_.by_view)
    return TakeSingly(event, end, group, stretch);
  while (true) {
    const Event* const limit = event + std::min<std::size_t>(burst_finder_.wait(), end - event);
    const Event* const stop = event == limit ? event : TakeSingly(event, limit, group, stretch);
    burst_finder_.NoteSkipped(stop - event);
    if (stop != limit) return stop;
    if (end - stop < std::ptrdiff_t{Burst::kMinEvents} || stop->group != group)
      return TakeSingly(stop, end, group, stretch);
    event = TakeNextBurst(stop, end, stretch);
  }
}

// What it does not take is then taken singly, or refused.
[[gnu::noinline]] const Event* Window::TakeNextBurst(const Event* event, const Event* end,
                                                     Stretch& stretch) {
  const Burst burst = burst_finder_.Find({event, end});
  if (burst.empty()) return event;
  event = TakeSingly(event, burst.begin(), event->group, stretch);
  if (event == burst.begin()) event = TakeBurst(burst, stretch);
  burst_finder_.NoteStop(burst, event);
  return event;
}

}  // namespace qtree::internal
