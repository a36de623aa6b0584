#include "check/log_tree.h"

#include <algorithm>
#include <optional>

namespace qtree::internal {

LogTree::LogTree(Scope& scope)
    : window_(scope),
      scope_(scope),
      commits_(scope.meter(Part::kHistory)),
      chains_(scope.meter(Part::kHistory)),
      skips_(scope.meter(Part::kHistory)),
      trunk_skips_(scope.meter(Part::kHistory)),
      values_(scope.meter(Part::kHistory)),
      missing_(scope.meter(Part::kObligations)),
      applies_(scope.meter(Part::kObligations)),
      afters_(scope.meter(Part::kHistory)),
      positions_(scope) {}

void LogTree::Check(const Event& event) {
  if (event.round == kRoot) return;  // Applying the root, a genesis block, says nothing.
  if (Absorb(event)) return;
  Isolate(event.round);
  Judge(event);
  Reflect(window_.Find(event.round));
  last_judged_ = event.round;
}

void LogTree::Judge(const Event& event) {
  if (event.op == Op::kAdd) positions_.NoteAdd(event);
  if (Forgotten(event.round)) {
    if (event.op == Op::kAdd) CheckEdge(event);
    if (event.op == Op::kCommit && event.round > highest_forgotten_.round)
      highest_forgotten_ = {event.round, Claim::Of(event)};
    return scope_.NoteUnchecked();
  }
  if (event.op == Op::kAdd) return CheckAdd(event);
  if (event.op == Op::kCommit && scope_.rules().strict) {
    if (const std::optional<Commit> known = commits_.Within(event.round, event.round)) {
      scope_.Prove(Rule::kDuplicateRound, event, {known->ToEvent(), event});
    }
  }
  CheckDecision(event);
}

void LogTree::CheckDecision(const Event& event) {
  if (event.after()) {
    const Event::Value value = event.has_value ? Event::Value(event.value) : std::nullopt;
    CheckDecision(Event::Apply(event.round, value).From(event.source).At(event.position));
    return CheckAfter(event);
  }
  if (event.op == Op::kCommit) {
    CheckCommit(event);
  } else {
    CheckApply(event);
  }
  positions_.Check(event);
}

void LogTree::CheckState(const Event& state) {
  if (state.round != kRoot && scope_.rules().protocol == Protocol::kRaft) {
    CatchUp();
    if (Forgotten(state.round)) {
      scope_.NoteUnchecked();
    } else if (positions_.Check(state)) {
      window_.Stop();
    }
  }
  if (states_horizon_ >= state.round) return scope_.NoteUnchecked();
  const Claim first = *states().Record(state.round, Claim::Of(state));
  if (first.value != state.value) {
    scope_.Prove(Rule::kStateDiverged, state, {first.ToEvent(state.round), state});
  }
}

void LogTree::CheckOwnLog(const Event& event) {
  if (event.kind() == Kind::kAck && own_logs().Advance(event)) return;
  CatchUp();
  own_logs().Check(event, [this](std::uint64_t term) { return HighestCommitIn(term); });
  window_.LowerCommitBound([this](std::uint64_t term) { return CommitBoundIn(term); });
}

Digests& LogTree::states() {
  if (states_ == nullptr) {
    Meter& meter = scope_.meter(Part::kStates);
    states_ = MakeOwned<Digests>(meter, meter, states_horizon_);
    window_.ExpectStates(states_.get());
  }
  return *states_;
}

OwnLogs& LogTree::own_logs() {
  if (own_logs_ == nullptr) {
    own_logs_ = MakeOwned<OwnLogs>(scope_.meter(Part::kAcks), scope_);
    window_.ExpectAcks(own_logs_.get());
  }
  return *own_logs_;
}

void LogTree::MarkIndexed() {
  if (positions_.indexed()) return;
  CatchUp();
  positions_.MarkIndexed();
  window_.ExpectIndexedMarks();
  window_.Stop();
}

std::optional<Commit> LogTree::HighestCommitIn(std::uint64_t term) {
  if (const std::optional<Commit> commit = commits_.HighestIn(term)) return commit;
  if (!highest_forgotten_.claim.present() || highest_forgotten_.round.major < term)
    return std::nullopt;
  if (highest_forgotten_.round.major == term) return highest_forgotten_;
  scope_.NoteUnchecked();
  return std::nullopt;
}

void LogTree::CheckAdd(const Event& add) {
  if (const Chain* chain = chains_.Find(add.round)) {
    CheckRepeatedAdd(add, *chain);
    return;
  }
  chains_.Insert({add.round, add.parent, Claim::Of(add)});
  CheckEdge(add);
  AwaitParent(add);
  if (const auto named = values_.find(add.round); named != values_.end() && add.has_value) {
    if (named->second.value != add.value) {
      scope_.Prove(Rule::kWrongValue, add, {add, named->second.ToEvent(add.round)});
    }
    values_.erase(named);
  }
  SettleAfters(add);
  SettleMissing(add);
}

void LogTree::CheckRepeatedAdd(const Event& add, const Chain& chain) {
  const Round parent = chain.ParentOf(add.round);
  const Claim& first = chain.add;
  if (scope_.rules().strict || parent != add.parent || first.Contradicts(Claim::Of(add))) {
    scope_.Prove(Rule::kDuplicateRound, add, {first.ToEvent(add.round, parent), add});
  } else {
    CheckValue(add, &chain);
  }
  if (parent != add.parent) {
    tangled_ = true;
    CheckEdge(add);
  }
}

// Properties 3 and 4, as far as the add's own two rounds decide them.
void LogTree::CheckEdge(const Event& add) {
  if (add.parent >= add.round) {
    tangled_ = true;
    scope_.Prove(Rule::kBadParent, add, {add});
    return;
  }
  if (Adjacent(add.parent, add.round)) return;
  // A deposed leader may still commit inside this gap, so it outlives the node that made it.
  skips_.Insert(add.round, add.parent, Claim::Of(add), [this](Round begin, Round end) {
    if (const auto commit = window_.Freeze(begin, end))
      commits_.Insert(commit->round, commit->claim);
  });
  std::optional<Commit> skipped = commits_.Between(add.parent, add.round);
  if (!skipped && add.parent < highest_forgotten_.round && highest_forgotten_.round < add.round) {
    skipped = highest_forgotten_;
  }
  if (skipped) scope_.Prove(Rule::kSkippedCommit, add, {add, skipped->ToEvent()});
}

Missing& LogTree::MissingAt(Round round) {
  Isolate(round);
  return missing_.Obtain(round,
                         [&] { return MakeOwned<Missing>(scope_.meter(Part::kObligations)); });
}

void LogTree::AwaitParent(const Event& add) {
  if (add.parent == kRoot || add.parent >= add.round || chains_.Find(add.parent) != nullptr) return;
  if (const Seat seat = window_.Find(add.parent); seat.live() && seat.slot->Any(Slot::kAdded))
    return;
  if (Forgotten(add.parent)) return NoteForgottenAncestor(add.parent);
  Await(add);
}

// Opens the event's obligation, unless a like event has.
void LogTree::Await(const Event& event) {
  const auto open = [&](Waiter& waiter, Round round) {
    if (waiter.claim.present()) return false;
    waiter = {Claim::Of(event), scope_.Open({0, round})};
    return true;
  };
  if (event.op == Op::kAdd) {
    Missing& parent = MissingAt(event.parent);
    if (open(parent.child, event.parent)) parent.child_round = event.round;
  } else if (event.op == Op::kCommit) {
    open(MissingAt(event.round).commit, event.round);
  } else {
    open(applies_[event.round], event.round);
  }
}

void LogTree::SettleMissing(const Event& add) {
  const auto entry = missing_.find(add.round);
  if (entry == missing_.end()) return;
  const Owned<Missing> missing = std::move(entry->second);
  missing_.erase(entry);
  Visit(add.round, missing, [&](const Obligation& obligation) { scope_.Settle(obligation, add); });
  if (missing->on_trunk) ExtendTrunk(add.round, add);
}

void LogTree::CheckCommit(const Event& commit) {
  const Round round = commit.round;
  const Chain* const chain = chains_.Find(round);
  CheckValue(commit, chain);

  if (!commits_.Within(round, chain == nullptr || scope_.rules().strict ? round : chain->last())) {
    commits_.Insert(round, Claim::Of(commit));
    if (own_logs_ != nullptr) {
      own_logs_->CheckCommit(commit, [this](std::uint64_t term) { return HighestCommitIn(term); });
    }
    if (const std::optional<Event> add = skips_.Covering(round)) {
      scope_.Prove(Rule::kSkippedCommit, commit, {*add, commit});
    }
  }
  if (chain == nullptr) Await(commit);
  ExtendTrunk(round, commit);
}

void LogTree::CheckApply(const Event& apply) {
  const Round round = apply.round;
  const Chain* const chain = chains_.Find(round);
  CheckValue(apply, chain);

  if (chain != nullptr) {
    if (chain->OnTrunk(round)) return;
  } else if (const auto* missing = missing_.Find(round);
             missing != nullptr && (*missing)->on_trunk) {
    return;
  }
  if (const std::optional<Event> add = trunk_skips_.Covering(round)) {
    scope_.Prove(Rule::kApplyUncommitted, apply, {apply, *add});
  } else {
    Await(apply);
  }
}

void LogTree::CheckAfter(const Event& apply) {
  const Round round = apply.round;
  if (const Chain* const chain = chains_.Find(round); chain == nullptr) {
    afters_.try_emplace({round, *apply.after()}, Claim::Of(apply));
  } else if (const Round parent = chain->ParentOf(round); parent != apply.after()) {
    scope_.Prove(Rule::kApplyGap, apply, {apply, chain->add.ToEvent(round, parent)});
  }
}

void LogTree::SettleAfters(const Event& add) {
  for (auto entry = afters_.lower_bound({add.round, kRoot});
       entry != afters_.end() && entry->first.first == add.round; entry = afters_.erase(entry)) {
    const Round after = entry->first.second;
    const Origin origin = entry->second.origin;
    if (after == add.parent) continue;
    scope_.Prove(
        Rule::kApplyGap, add,
        {Event::ApplyAfter(add.round, after).From(origin.source).At(origin.position), add});
  }
}

// Compares the event's value with the one that its round already has.
void LogTree::CheckValue(const Event& event, const Chain* chain) {
  if (!event.has_value) return;
  if (chain != nullptr && chain->folded) {
    scope_.NoteUnchecked();
    return;
  }
  Claim known = chain != nullptr ? chain->add : kNoClaim;
  if (!known.has_value()) known = values_.try_emplace(event.round, Claim::Of(event)).first->second;
  if (known.value == event.value) return;
  const bool both_adds = known.origin.op == Op::kAdd && event.op == Op::kAdd;
  const Round parent = chain != nullptr ? chain->ParentOf(event.round) : kRoot;
  scope_.Prove(both_adds ? Rule::kDuplicateRound : Rule::kWrongValue, event,
               {known.ToEvent(event.round, parent), event});
}

// Puts `round` and its known ancestors on the trunk. A chain joins once, so the walk is amortised.
void LogTree::ExtendTrunk(Round round, const Event& cause) {
  while (round != kRoot) {
    if (Forgotten(round)) return NoteForgottenAncestor(round);
    Chain* const chain = chains_.Find(round);
    if (chain == nullptr) {
      if (const Seat seat = window_.Find(round); seat.live() && seat.slot->Any(Slot::kAdded)) {
        round = window_.JoinTrunk(seat);
        continue;
      }
      MissingAt(round).on_trunk = true;  // Its add resumes the walk.
      SettleApplies(round, round);
      return;
    }
    const std::uint64_t before = chain->trunk_length;
    if (chain->OffsetOf(round) < before) return;
    chain->trunk_length = chain->OffsetOf(round) + 1;
    SettleApplies(chain->RoundAt(before), round);
    if (before != 0 || chain->parent >= chain->first) return;
    JoinTrunk(*chain, cause);
    round = chain->parent;
  }
}

// The edge into the chain is now part of the trunk, so nothing that it skips may be applied.
void LogTree::JoinTrunk(const Chain& chain, const Event& cause) {
  const auto prove = [&](const Event& apply) {
    scope_.Prove(Rule::kApplyUncommitted, cause,
                 {apply, chain.add.ToEvent(chain.first, chain.parent)});
  };
  trunk_skips_.Insert(chain.first, chain.parent, chain.add,
                      [&](Round begin, Round end) { window_.CloseApplies(begin, end, prove); });
  auto apply = applies_.upper_bound(chain.parent);
  while (apply != applies_.end() && apply->first < chain.first) {
    const auto& [round, waiter] = *apply;
    prove(waiter.claim.ToEvent(round));
    scope_.Close({0, round}, waiter.since);
    apply = applies_.erase(apply);
  }
}

void LogTree::SettleApplies(Round first, Round last) {
  auto apply = applies_.lower_bound(first);
  while (apply != applies_.end() && apply->first <= last) {
    scope_.Close({0, apply->first}, apply->second.since);
    apply = applies_.erase(apply);
  }
}

void LogTree::ForEachObligation(Place first, Place last, ObligationVisitor visit) const {
  const Round last_round = last.instance == 0 ? last.round : kLastRound;
  for (auto entry = missing_.lower_bound(first.round);
       entry != missing_.end() && entry->first <= last_round; ++entry) {
    Visit(entry->first, entry->second, visit);
  }
  for (auto entry = applies_.lower_bound(first.round);
       entry != applies_.end() && entry->first <= last_round; ++entry) {
    Visit(entry->first, entry->second, visit);
  }
  window_.ForEachObligation(first.round, Successor(last_round), visit);
  if (last == kLastPlace) positions_.ForEachObligation(visit);
}

void LogTree::Visit(Round round, const Owned<Missing>& missing, ObligationVisitor visit) {
  if (const Waiter& commit = missing->commit; commit.claim.present()) {
    visit({Rule::kCommitWithoutAdd, {0, round}, commit.claim.ToEvent(round), commit.since});
  }
  if (const Waiter& child = missing->child; child.claim.present()) {
    visit({Rule::kBadParent,
           {0, round},
           child.claim.ToEvent(missing->child_round, round),
           child.since});
  }
}

void LogTree::Visit(Round round, const Waiter& apply, ObligationVisitor visit) {
  visit({Rule::kApplyUncommitted, {0, round}, apply.claim.ToEvent(round), apply.since});
}

void LogTree::NoteForgottenAncestor(Round round) {
  if (!recalling_ && (round != horizon_ || !horizon_on_trunk_)) scope_.NoteUnchecked();
}

bool LogTree::HasRivalHistories() const {
  const auto passes_decided = [this](Round from, Round to) {
    const auto applied = applies_.upper_bound(from);
    return commits_.Between(from, to) || (applied != applies_.end() && applied->first < to) ||
           window_.HasDecision(Successor(from), to);
  };
  return std::ranges::any_of(afters_,
                             [&](const auto& entry) {
                               const auto [round, after] = entry.first;
                               return after >= round || passes_decided(after, round);
                             }) ||
         std::ranges::any_of(applies_, [&](const auto& entry) {
           const Chain* const chain = chains_.Find(entry.first);
           return chain != nullptr && passes_decided(chain->ParentOf(entry.first), entry.first);
         });
}

}  // namespace qtree::internal
