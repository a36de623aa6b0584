#include "check/page.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace qtree::internal {

bool Page::Fits(const Event& event, bool strict) const {
  const std::size_t index = event.instance % kInstances;
  const State state = states_[index];
  if (state == kReleased) return false;
  if ((state & kValued) != 0 && slots_[index].value.Contradicts(Claim::Of(event))) return false;
  if (event.op == Op::kApply) return event.has_value;

  const bool has_round = (state & (kAdded | kCommitted)) != 0;
  if (has_round && event.round != RoundOf(state)) return false;
  if (event.op == Op::kCommit) return !strict || (state & kCommitted) == 0;
  return event.parent == kRoot && event.has_value && !(strict && has_round);
}

std::optional<int> Page::RoundBits(Round round) {
  std::size_t index = 0;
  while (index < round_count_ && rounds_[index] != round) ++index;
  if (index == rounds_.size()) return std::nullopt;
  if (index == round_count_) rounds_[round_count_++] = round;
  const int bits = static_cast<int>(index) << kRoundShift;
  latest_round_ = round;
  latest_added_ = static_cast<State>(bits | kAdded | kValued);
  return bits;
}

bool Page::Absorb(const Event& event, Scope& scope) {
  if (!Fits(event, scope.rules().strict)) return false;
  const std::size_t index = event.instance % kInstances;
  Slot& slot = slots_[index];
  int state = states_[index];
  if (event.op != Op::kApply) {
    const std::optional<int> bits = RoundBits(event.round);
    if (!bits) return false;
    state |= *bits;
  }

  if (event.has_value && ((state & kValued) == 0 || event.op < slot.value.origin.op)) {
    slot.value = Claim::Of(event);
    state |= kValued;
  }
  if (event.op == Op::kAdd) {
    if ((state & (kAdded | kCommitted)) == kCommitted) {
      scope.Close({event.instance, event.round}, since_[index]);
    }
    state |= kAdded;
    next_add_ = static_cast<std::uint16_t>(index + 1);
  } else if (event.op == Op::kCommit && (state & kCommitted) == 0) {
    if ((state & kApplied) != 0) scope.Close({event.instance}, since_[index]);
    if ((state & kAdded) == 0) since_[index] = scope.Open({event.instance, event.round});
    slot.decision = Origin::Of(event);
    state = (state & ~kApplied) | kCommitted;
    next_commit_ = static_cast<std::uint16_t>(index + 1);
  } else if (event.op == Op::kApply && (state & (kCommitted | kApplied)) == 0) {
    since_[index] = scope.Open({event.instance});
    slot.decision = Origin::Of(event);
    state |= kApplied;
  }
  states_[index] = static_cast<State>(state);
  return true;
}

void Page::Release(std::uint64_t instance, Scope& scope,
                   absl::FunctionRef<void(const Event&)> replay) {
  if (const std::optional<Obligation> open = ObligationOf(instance)) {
    scope.Close(open->place, open->since);
  }
  const std::size_t index = instance % kInstances;
  const State state = std::exchange(states_[index], kReleased);
  const Slot& slot = slots_[index];
  const auto replay_claim = [&](const Claim& claim) {
    const Round round = claim.origin.op == Op::kApply ? kRoot : RoundOf(state);
    replay(claim.ToEvent(round).InInstance(instance));
  };
  const bool valued = (state & kValued) != 0;
  if (valued) replay_claim(slot.value);
  if ((state & (kCommitted | kApplied)) != 0 && !(valued && slot.decision == slot.value.origin)) {
    replay_claim({valued ? slot.value.value : 0, slot.decision});
  }
}

void Page::Survey(absl::FunctionRef<void(std::uint64_t, std::uint64_t, Round)> settled,
                  absl::FunctionRef<void(std::uint64_t)> unsettled) const {
  // Under a stable leader the whole page is one stretch, which one memcmp shows.
  const bool uniform = std::memcmp(states_.data(), &states_[1], kInstances - 1) == 0;
  for (std::size_t index = 0; index < kInstances;) {
    const State state = states_[index];
    std::size_t end = index + 1;
    if ((state & kAdded) != 0 && (state & kCommitted) != 0) {
      if (uniform) end = kInstances;
      while (end < kInstances && states_[end] == state) ++end;
      settled(first_ + index, first_ + end - 1, RoundOf(state));
    } else if (InUse(state)) {
      unsettled(first_ + index);
    }
    index = end;
  }
}

bool Page::HasInUse(std::size_t instances) const {
  return std::ranges::any_of(states_,
                             [&](State state) { return InUse(state) && --instances == 0; });
}

std::optional<Obligation> Page::ObligationOf(std::uint64_t instance) const {
  const std::size_t index = instance % kInstances;
  const State state = states_[index];
  const bool lacks_commit = (state & kApplied) != 0;
  if (!lacks_commit && (state & (kAdded | kCommitted)) != kCommitted) return std::nullopt;
  const Slot& slot = slots_[index];
  const Claim waiter = {slot.decision.has_value ? slot.value.value : 0, slot.decision};
  const Round round = lacks_commit ? kRoot : RoundOf(state);
  return Obligation{lacks_commit ? Rule::kApplyUncommitted : Rule::kCommitWithoutAdd,
                    {instance, round},
                    waiter.ToEvent(round),
                    since_[index]};
}

}  // namespace qtree::internal
