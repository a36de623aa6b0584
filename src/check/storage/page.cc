#include "check/storage/page.h"

#include <cstring>

#include "check/storage/runs.h"

namespace qtree::internal {

// Puts events into their slots. Each of Add, Commit and Apply either takes its event, or changes
// nothing and returns false.
template <bool kOneRound>
class Page::Intake {
 public:
  Intake(Page& page, Scope& scope) : page_(page), scope_(scope) {}

  // Kept apart, so that its loop has the registers to itself.
  [[gnu::flatten, gnu::noinline]] static const Event* Run(Page& page, const Event* event,
                                                          const Event* end,
                                                          const DecreeAsides& asides, Scope& scope,
                                                          Stretch& stretch) {
    Intake intake(page, scope);
    const std::uint64_t group = scope.group();
    const std::uint64_t first = page.first_;
    const Event* const begin = event;
    std::uint32_t highest = stretch.highest_bits;
    for (; event != end; ++event) {
      PrefetchForRead(event, kEventReadAheadBytes);
      const std::size_t index = event->instance - first;
      if (event->group != group || index >= kPageInstances) [[unlikely]]
        break;
      const std::uint32_t bits = Stretch::BitsOf(*event);
      const Op op = Stretch::OpOf(bits);
      if (op > Op::kApply) {
        if (!asides.Take(*event, stretch)) [[unlikely]] {
          if (page.flags_[index] != kSettled || !asides.TakeReply(*event)) break;
          ++stretch.replies;
        }
      } else if (op == Op::kAdd) {
        if (kOneRound && page.flags_[index] == kEmpty && FollowsPair(begin, event) &&
            intake.SettlePairs(event, end, index, stretch)) [[unlikely]]
          continue;
        if ((bits & Stretch::kHasValue) == 0 || !intake.Add(*event, index)) [[unlikely]]
          break;
      } else if (op == Op::kCommit) {
        if (!intake.Commit(*event, index)) [[unlikely]]
          break;
        ++stretch.commits;
      } else {
        if (!intake.Apply(*event, index)) [[unlikely]]
          break;
        ++stretch.applies;
      }
      highest = std::max(highest, bits);
    }
    stretch.NoteSource(highest);
    stretch.any_bits |= intake.has_values_ ? Stretch::kHasValue : 0;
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
      return add.value == page_.slots_[index].value.value && IsRound(add, index) && !strict();
    if (Conflicts(add, index, flags)) [[unlikely]]
      return false;
    if (HasRound(flags) ? !IsRound(add, index) || strict() : !SetRound(add, index)) [[unlikely]]
      return false;
    SetValue(add, index);
    if ((flags & kCommitted) == 0) return Set(index, flags | kProposed);
    scope_.Close({add.instance, add.round}, page_.since_[index]);
    return Set(index, kSettled);
  }

  bool Commit(const Event& commit, std::size_t index) {
    const Flags flags = page_.flags_[index];
    if (flags == kProposed) [[likely]]
      return Confirms(commit, index) && Settle(commit, index);
    if ((flags & kAdded) != 0) [[likely]] {
      if (!Confirms(commit, index)) return false;
      if (flags == kSettled) return !strict();
      scope_.Close({commit.instance}, page_.since_[index]);
      return Settle(commit, index);
    }
    if (Conflicts(commit, index, flags)) return false;
    if (HasRound(flags) ? !IsRound(commit, index) || strict() : !SetRound(commit, index))
      return false;
    if ((flags & kCommitted) == 0) {
      if ((flags & kWaiting) != 0) scope_.Close({commit.instance}, page_.since_[index]);
      Open({commit.instance, commit.round}, index);
      page_.slots_[index].decision = Origin::Of(commit);
    }
    if (commit.has_value) SetValue(commit, index);
    return Set(index, flags | kCommitted | kWaiting | (commit.has_value ? kValued : kEmpty));
  }

  // Leaves `next` at the last event that it took.
  bool SettlePairs(const Event*& next, const Event* end, std::size_t index, Stretch& stretch) {
    const std::size_t pairs = AlongPairs</*kOfLog=*/false>(
        next, std::min(static_cast<std::ptrdiff_t>(kPageInstances - index), (end - next) / 2),
        [&page = page_, index](const Event& add, const Event& commit) mutable {
          if (page.flags_[index] != kEmpty) return false;
          PrefetchForWrite(&page.slots_[index], kColdWriteAheadBytes);
          page.slots_[index] = {Claim::Of(add), Origin::Of(commit)};
          page.flags_[index++] = kSettled;
          return true;
        });
    if (pairs == 0) return false;
    next += 2 * pairs - 1;
    stretch.commits += pairs;
    return true;
  }

  bool Apply(const Event& apply, std::size_t index) {
    const Flags flags = page_.flags_[index];
    if (flags == kSettled) return !Differs(apply, index);
    if (!apply.has_value || Conflicts(apply, index, flags)) [[unlikely]]
      return false;
    if ((flags & kValued) == 0) SetValue(apply, index);
    if ((flags & kWaiting) == 0) {
      page_.slots_[index].decision = Origin::Of(apply);
      Open({apply.instance}, index);
    }
    return Set(index, flags | kValued | kWaiting);
  }

  bool Confirms(const Event& commit, std::size_t index) const {
    if (!IsRound(commit, index)) [[unlikely]]
      return false;
    return !Differs(commit, index);
  }
  bool Settle(const Event& commit, std::size_t index) {
    page_.slots_[index].decision = Origin::Of(commit);
    return Set(index, kSettled);
  }

  void Open(Place place, std::size_t index) {
    PrefetchForWrite(&page_.since_[index], 128);
    page_.since_[index] = scope_.Open(place);
  }

  // Events come with values and without, and neither kind takes a jump here.
  bool Differs(const Event& event, std::size_t index) const {
    const std::uint64_t compared_bits = -std::uint64_t{event.has_value};
    return ((event.value ^ page_.slots_[index].value.value) & compared_bits) != 0;
  }
  bool Conflicts(const Event& event, std::size_t index, Flags flags) const {
    return (flags & kValued) != 0 ? Differs(event, index) : flags == kReleased;
  }
  void SetValue(const Event& event, std::size_t index) {
    PrefetchForWrite(&page_.slots_[index], kColdWriteAheadBytes);
    page_.slots_[index].value = Claim::Of(event);
    has_values_ = true;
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
  const bool strict_ = scope_.settings().strict;
  bool has_values_ = false;  // Any other event that has a value repeats one that is counted.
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
  const bool exact = !RoundChangesOften();
  for (std::size_t index = 0, end = 1; index < kPageInstances; index = end++) {
    if (flags_[index] != kSettled) {
      if (IsUsed(flags_[index])) unsettled(first_ + index);
      continue;
    }
    Round lowest = RoundAt(index);
    Round highest = lowest;
    if (uniform && rounds_ == nullptr) end = kPageInstances;
    for (; end < kPageInstances && flags_[end] == kSettled; ++end) {
      const Round& round = RoundAt(end);
      if (exact && round != lowest) break;
      lowest = std::min(lowest, round, KeyOrder());
      highest = std::max(highest, round, KeyOrder());
    }
    settled(first_ + index, first_ + end - 1, lowest, highest);
  }
}

void Page::PrefetchForFolding() const {
  for (std::size_t offset = 0; offset < kPageInstances + kColdWriteAheadBytes; offset += 64)
    PrefetchForWrite(this, offset);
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
