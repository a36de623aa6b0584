#include "check/storage/page.h"

#include <cstring>

#include "check/storage/runs.h"

namespace qtree::internal {

// Puts events into their slots. Each of Add, Commit and Apply either takes its event, or changes
// nothing and returns false.
template <bool kOneRound>
class Page::Intake {
 public:
  Intake(Page& page, Scope& scope, const Event* begin, const Event* end, Stretch& stretch)
      : page_(page), scope_(scope), begin_(begin), end_(end), stretch_(stretch) {}

  // Kept apart, so that its loop has the registers to itself.
  [[gnu::flatten, gnu::noinline]] static const Event* Run(Page& page, const Event* event,
                                                          const Event* end,
                                                          const DecreeAsides& asides, Scope& scope,
                                                          Stretch& stretch) {
    Intake intake(page, scope, event, end, stretch);
    const std::uint64_t group = scope.group();
    const std::uint64_t first = page.first_;
    for (; event != end; ++event) {
      PrefetchForRead(event, kEventReadAheadBytes);
      const std::size_t index = event->instance - first;
      if (event->group != group || index >= kPageInstances) [[unlikely]]
        break;
      const std::uint32_t bits = Stretch::BitsOf(*event);
      const std::uint32_t form = Stretch::FormOf(bits);
      if (form == Stretch::Valued(Op::kApply)) {
        if (!intake.Apply(*event, index)) [[unlikely]]
          break;
        ++stretch.applies;
      } else if (Stretch::OpOf(bits) > Op::kApply) {
        if (!asides.Take(*event, stretch)) [[unlikely]] {
          if (page.flags_[index] != kSettled || !asides.TakeReply(*event)) break;
          ++stretch.replies;
        }
      } else if (form == Stretch::Valued(Op::kAdd)) {
        if (!intake.Add(*event, index)) [[unlikely]]
          break;
      } else if (form == Stretch::Valued(Op::kCommit)) {
        if (!intake.Commit<true>(event, index)) [[unlikely]]
          break;
        ++stretch.commits;
      } else if (form == Stretch::Bare(Op::kCommit)) {
        if (!intake.Commit<false>(event, index)) [[unlikely]]
          break;
        ++stretch.commits;
      } else {
        if (form != Stretch::Bare(Op::kApply) || page.flags_[index] != kSettled) break;
        ++stretch.applies;
      }
      if (bits > stretch.highest_bits) [[unlikely]]
        stretch.NoteSource(bits);
    }
    return event;
  }

 private:
  // It has a value.
  bool Add(const Event& add, std::size_t index) {
    const Flags flags = page_.flags_[index];
    if (!IsZero(PairAt(add, offsetof(Event, parent)))) [[unlikely]]
      return false;
    if (flags == kEmpty) {
      if (!SetRound(add, index)) [[unlikely]]
        return false;
      SetValue(add, index);
      return Set(index, kProposed);
    }
    if ((flags & kAdded) != 0) [[likely]]
      return !Differs(add, index) && IsRound(add, index) && !strict();
    if (Conflicts(add, index, flags)) [[unlikely]]
      return false;
    if (HasRound(flags) ? !IsRound(add, index) || strict() : !SetRound(add, index)) [[unlikely]]
      return false;
    SetValue(add, index);
    if ((flags & kCommitted) == 0) return Set(index, flags | kProposed);
    scope_.Close({add.instance, add.round}, page_.since_[index]);
    return Set(index, kSettled);
  }

  // If it takes pairs, it leaves `next` at the last of those.
  template <bool kHasValue>
  bool Commit(const Event*& next, std::size_t index) {
    const Event& commit = *next;
    const Flags flags = page_.flags_[index];
    if ((flags & kAdded) != 0) [[likely]] {
      if (!IsRound(commit, index) || (kHasValue && Differs(commit, index))) [[unlikely]]
        return false;
      if (flags == kSettled) return !strict();
      if (flags != kProposed) scope_.Close({commit.instance}, page_.since_[index]);
      page_.slots_[index].decision = Origin::Of(commit);
      Set(index, kSettled);
      if (kOneRound && end_ - next > 2 && next != begin_ && HaveOneOrigin(next[-1], next[1]))
        SettlePairs(next, index + 1);
      return true;
    }
    if (kHasValue ? Conflicts(commit, index, flags) : flags == kReleased) return false;
    if (HasRound(flags) ? !IsRound(commit, index) || strict() : !SetRound(commit, index))
      return false;
    if ((flags & kCommitted) == 0) {
      if ((flags & kWaiting) != 0) scope_.Close({commit.instance}, page_.since_[index]);
      Open({commit.instance, commit.round}, index);
      page_.slots_[index].decision = Origin::Of(commit);
    }
    if (kHasValue) SetValue(commit, index);
    return Set(index, flags | kCommitted | kWaiting | (kHasValue ? kValued : kEmpty));
  }

  // `next` is a commit that has been taken, as has the event before it.
  void SettlePairs(const Event*& next, std::size_t index) {
    if (next[-1].op != Op::kAdd || index == kPageInstances || page_.flags_[index] != kEmpty) return;
    const std::size_t pairs = AlongPairs</*kOfLog=*/false>(
        next + 1,
        std::min(static_cast<std::ptrdiff_t>(kPageInstances - index), (end_ - next - 1) / 2),
        [&page = page_, index](const Event& add, const Event& commit) mutable {
          if (page.flags_[index] != kEmpty) return false;
          PrefetchForWrite(&page.slots_[index], kColdWriteAheadBytes);
          page.slots_[index] = {Claim::Of(add), Origin::Of(commit)};
          page.flags_[index++] = kSettled;
          return true;
        });
    next += 2 * pairs;
    stretch_.commits += pairs;
  }

  // It has a value.
  bool Apply(const Event& apply, std::size_t index) {
    const Flags flags = page_.flags_[index];
    if (flags == kSettled) [[likely]]
      return !Differs(apply, index);
    if (Conflicts(apply, index, flags)) [[unlikely]]
      return false;
    if ((flags & kValued) == 0) SetValue(apply, index);
    if ((flags & kWaiting) == 0) {
      page_.slots_[index].decision = Origin::Of(apply);
      Open({apply.instance}, index);
    }
    return Set(index, flags | kValued | kWaiting);
  }

  void Open(Place place, std::size_t index) {
    PrefetchForWrite(&page_.since_[index], 128);
    page_.since_[index] = scope_.Open(place);
  }

  // These are for events that have values.
  bool Differs(const Event& event, std::size_t index) const {
    return event.value != page_.slots_[index].value.value;
  }
  bool Conflicts(const Event& event, std::size_t index, Flags flags) const {
    return (flags & kValued) != 0 ? Differs(event, index) : flags == kReleased;
  }
  void SetValue(const Event& event, std::size_t index) {
    PrefetchForWrite(&page_.slots_[index], kColdWriteAheadBytes);
    page_.slots_[index].value = Claim::Of(event);
    stretch_.any_bits = Stretch::kHasValue;  // Any other event that has a value repeats this one.
  }

  bool IsRound(const Event& event, std::size_t index) const {
    const Round& round = kOneRound ? page_.round_ : (*page_.rounds_)[index];
    return ((event.round.major ^ round.major) | (event.round.minor ^ round.minor)) == 0;
  }
  // Never to the root, which makes an event invalid.
  bool SetRound(const Event& event, std::size_t index) {
    if (kOneRound) return IsRound(event, index);
    Round& round = (*page_.rounds_)[index];
    if ((event.round.major | event.round.minor) == 0) return false;
    PrefetchForWrite(&round, kColdWriteAheadBytes);
    round = event.round;
    return true;
  }

  bool Set(std::size_t index, int flags) {
    page_.flags_[index] = static_cast<Flags>(flags);
    return true;
  }
  bool strict() const { return strict_; }

  Page& page_;
  Scope& scope_;
  const Event* const begin_;
  const Event* const end_;
  Stretch& stretch_;
  const bool strict_ = scope_.settings().strict;
};

const Event* Page::Absorb(const Event* event, const Event* end, const DecreeAsides& asides,
                          Scope& scope, Stretch& stretch) {
  return rounds_ == nullptr ? Intake<true>::Run(*this, event, end, asides, scope, stretch)
                            : Intake<false>::Run(*this, event, end, asides, scope, stretch);
}

void Page::MakeRoomFor(const Event& event, Meter& meter) {
  const Flags flags = flags_[event.instance - first_];
  if (rounds_ != nullptr || event.round == round_ || HasRound(flags) || flags == kReleased) return;
  if (!HasRound(FlagsOfAny())) {
    round_ = event.round;
  } else {
    GiveEachItsRound(meter);
  }
}

void Page::GiveEachItsRound(Meter& meter) {
  rounds_ = MakeOwned<std::array<Round, kPageInstances>>(meter);
  rounds_->fill(round_);
}

// An add on the root skips only the commits below it, and there are none below the slot's round.
bool Page::TakeSecondRound(const Event& event, Scope& scope) {
  const std::size_t index = event.instance - first_;
  Claim& claim = slots_[index].value;
  const Flags flags = flags_[index];
  if (event.op != Op::kAdd || event.parent != kRoot || !event.has_value || (flags & kAdded) == 0 ||
      event.value != claim.value || scope.settings().strict ||
      earlier_adds_.size() == kMaxEarlierAdds) {
    return false;
  }
  if (event.round < RoundAt(index)) {
    earlier_adds_.try_emplace({event.instance, event.round}, Origin::Of(event));
    return true;
  }
  if ((flags & kCommitted) != 0) return false;
  if (rounds_ == nullptr) GiveEachItsRound(scope.meter(Part::kValues));
  earlier_adds_.try_emplace({event.instance, RoundAt(index)}, claim.origin);
  (*rounds_)[index] = event.round;
  claim = Claim::Of(event);
  return true;
}

void Page::Recite(std::uint64_t instance, EventVisitor visit) const {
  const std::size_t index = instance - first_;
  const Slot& slot = slots_[index];
  const auto recite = [&](const Claim& claim) {
    const Round round = claim.origin.op == Op::kApply ? kRoot : RoundAt(index);
    visit(claim.ToEvent(round).InInstance(instance));
  };
  const bool valued = (flags_[index] & kValued) != 0;
  for (auto add = earlier_adds_.lower_bound({instance});
       valued && add != earlier_adds_.end() && add->first.instance == instance; ++add) {
    visit(Claim{slot.value.value, add->second}.ToEvent(add->first.round).InInstance(instance));
  }
  if (valued) recite(slot.value);
  if ((flags_[index] & (kCommitted | kWaiting)) != 0 &&
      !(valued && slot.decision == slot.value.origin)) {
    recite({valued ? slot.value.value : 0, slot.decision});
  }
}

void Page::Release(std::uint64_t instance, Scope& scope, EventVisitor visit) {
  const std::size_t index = instance - first_;
  if ((flags_[index] & kWaiting) != 0) scope.Close(ObligationAt(index).place, since_[index]);
  Recite(instance, visit);
  flags_[index] = kReleased;
}

void Page::Survey(StretchVisitor settled, absl::FunctionRef<void(std::uint64_t)> unsettled) const {
  // Nearly always the whole page is settled, which one memcmp shows.
  const bool uniform = std::memcmp(flags_.data(), &flags_[1], kPageInstances - 1) == 0;
  if (rounds_ != nullptr) PrefetchAllForWrite(rounds_.get(), sizeof *rounds_);
  const bool exact = !RoundChangesOften();
  for (std::size_t index = 0, end = 1; index < kPageInstances; index = end++) {
    if (flags_[index] != kSettled) {
      if (IsUsed(flags_[index])) unsettled(first_ + index);
      continue;
    }
    __uint128_t lowest = KeyOrder::Wide(RoundAt(index));
    __uint128_t highest = lowest;
    if (uniform && rounds_ == nullptr) end = kPageInstances;
    for (; end < kPageInstances && flags_[end] == kSettled; ++end) {
      const __uint128_t round = KeyOrder::Wide(RoundAt(end));
      if (exact && round != lowest) break;
      if (round < lowest) [[unlikely]]
        lowest = round;
      if (round > highest) highest = round;
    }
    settled(first_ + index, first_ + end - 1, KeyOrder::Narrow(lowest), KeyOrder::Narrow(highest));
  }
}

void Page::PrefetchForFolding() const {
  PrefetchAllForWrite(this, kPageInstances + kColdWriteAheadBytes);
}

bool Page::RoundChangesOften() const {
  std::size_t changes = 0;
  for (std::size_t index = 1; rounds_ != nullptr && index < kPageInstances; ++index) {
    if (RoundAt(index) != RoundAt(index - 1) && ++changes > kMaxExactChanges) return true;
  }
  return false;
}

void Page::ForEachObligation(Place first, Place last, ObligationVisitor visit) const {
  const Flags any = FlagsOfAny();
  for (std::size_t index = 0; (any & kWaiting) != 0 && index < kPageInstances; ++index) {
    if ((flags_[index] & kWaiting) == 0 || first_ + index < first.instance) continue;
    if (const Obligation waiting = ObligationAt(index); waiting.place <= last) visit(waiting);
  }
}

void Page::ForEachDecidedValue(std::uint64_t first, std::uint64_t last,
                               ValueRunVisitor visit) const {
  const auto is_decided = [](Flags flags) {
    return (flags & kValued) != 0 && (flags & (kCommitted | kWaiting)) != 0;
  };
  const bool uniform = std::memcmp(flags_.data(), &flags_[1], kPageInstances - 1) == 0;
  const auto* const end = flags_.begin() + (std::min(last, LastInPage(first_)) - first_ + 1);
  for (const auto* run = flags_.begin() + (std::max(first, first_) - first_);
       (run = std::find_if(run, end, is_decided)) != end;) {
    const auto index = static_cast<std::size_t>(run - flags_.begin());
    run = uniform ? end : std::find_if_not(run, end, is_decided);
    visit({{0, first_ + index},
           static_cast<std::size_t>(run - &flags_[index]),
           &slots_[index].value.value,
           sizeof(Slot)});
  }
}

Obligation Page::ObligationAt(std::size_t index) const {
  const bool committed = (flags_[index] & kCommitted) != 0;
  const Slot& slot = slots_[index];
  const Claim waiter = {slot.decision.has_value ? slot.value.value : 0, slot.decision};
  const Round round = committed ? RoundAt(index) : kRoot;
  return {committed ? Rule::kCommitWithoutAdd : Rule::kApplyUncommitted,
          {first_ + index, round},
          waiter.ToEvent(round),
          since_[index]};
}

}  // namespace qtree::internal
