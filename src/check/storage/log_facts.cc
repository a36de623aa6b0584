// What a LogTree states of itself, and how it takes that up again.

#include "check/storage/log_tree.h"

namespace qtree::internal {

// What the rules know goes as facts, which need no judging. The window's events are checked again.
// Leaps follow from the applies.
void LogTree::Recite(Recital recital) const {
  using enum Fact::Kind;
  recital.State(kLogHorizon, Event::Base(horizon()), {horizon_on_trunk_, tangled_});
  if (const Commit& commit = commits_.highest_forgotten(); commit.claim.present())
    recital.State(kForgottenCommit, commit.ToEvent());
  raft_.Recite(recital);

  for (const auto& [first, chain] : chains_.all()) {
    recital.State(kChain, chain->add.ToEvent(first, chain->parent),
                  {chain->length, chain->trunk_length, chain->folded});
  }
  commits_.ForEach([&](const Commit& commit) { recital.State(kCommit, commit.ToEvent()); });
  skips_.ForEach([&](const Event& add) { recital.State(kSkip, add); });
  trunk_skips_.ForEach([&](const Event& add) { recital.State(kTrunkSkip, add); });
  for (const auto& [round, claim] : values_) recital.State(kValue, claim.ToEvent(round));
  for (const auto& [rounds, claim] : afters_) recital.State(kAfter, AfterOf(rounds, claim));
  const auto state_wait = [&](const Obligation& open) { recital.State(kWait, open.witness); };
  for (const auto& [round, waiter] : applies_) Visit(round, waiter, state_wait);
  for (const auto& [round, missing] : missing_) {
    Visit(round, missing, state_wait);
    if (missing->on_trunk) recital.State(kOnTrunk, Event::Base(round));
  }

  window_.ForEachLive([&](Seat seat) {
    const Slot& slot = *seat.slot;
    window_.Replay(seat, slot, [&](const Event& event) { recital.Repeat(event); });
    // The commit that put it there may be no part of the window.
    const Slot& next = seat.slot[1];
    if (slot.Any(Slot::kOnTrunk) && !slot.Any(Slot::kCommitted) &&
        (next.Any(Slot::kFrozen) || !next.All(Slot::kAdded | Slot::kOnTrunk))) {
      recital.State(kOnTrunk, Event::Base(window_.RoundOf(seat)));
    }
  });
}

bool LogTree::Recall(const Fact& fact) {
  const Event& event = fact.event;
  const Round round = event.round;
  const Claim claim = Claim::Of(event);
  LogRules rules(*this, scope_);
  LeaveWindow();
  // The window's events come after all that the rules know, and it would not see such a fact.
  using enum Fact::Kind;
  const bool is_early = fact.kind == kLogHorizon || (fact.kind >= kChain && fact.kind <= kWait);
  if (is_early && (window_.oldest() != nullptr || (!claim.present() && fact.kind != kAfter)))
    return false;
  switch (fact.kind) {
    case kLogHorizon:
      if (round != kRoot) horizon_.Raise({0, round});
      horizon_on_trunk_ = fact.numbers[0] != 0;
      tangled_ = fact.numbers[1] != 0;
      recalling_ = true;
      return true;
    case kForgottenCommit:
      commits_.NoteForgotten({round, claim});
      return true;
    case kChain: {
      const Chain chain = {round,           event.parent,    claim,
                           fact.numbers[0], fact.numbers[1], fact.numbers[2] != 0};
      if (chain.length - 1 > UINT64_MAX - round.minor || chain.trunk_length > chain.length ||
          chain.length == 0 || chains_.Find(round) != nullptr) {
        return false;
      }
      chains_.Insert(chain);
      return true;
    }
    case kCommit:
      commits_.Insert(round, claim);
      return true;
    case kSkip:
    case kTrunkSkip:
      (fact.kind == kSkip ? skips_ : trunk_skips_).Insert(round, event.parent, claim);
      return true;
    case kValue:
      values_.try_emplace(round, claim);
      return true;
    case kAfter:
      if (event.after()) rules.CheckAfter(event);
      return event.after().has_value();
    case kWait:
      if (event.op == Op::kAdd) {
        AwaitParent(event);
      } else {
        event.op == Op::kCommit ? Await(event) : rules.AwaitTrunk(event);
      }
      return true;
    case kOnTrunk:
      rules.ExtendTrunk(round, event);
      return true;
    default:
      if (!raft_.Recall(fact)) return false;
      if (positions().indexed()) window_.ExpectIndexedMarks();
      window_.ExpectAcks(own_logs().streaks());
      return true;
  }
}

}  // namespace qtree::internal
