#include "check/log_tree.h"

#include <algorithm>
#include <optional>

namespace qtree::internal {
namespace {

template <typename Value>
Round FirstKeyFrom(const Map<Round, Value>& map, Round round) {
  if (map.empty() || map.rbegin()->first < round) return kLastRound;
  return map.lower_bound(round)->first;
}

// How many rounds from the start of the chain, extended for ever, are below `bound`.
std::uint64_t CountBelow(const Chain& chain, Round bound) {
  if (bound <= chain.first) return 0;
  return (bound.major == chain.first.major ? bound.minor : UINT64_MAX) - chain.first.minor;
}

std::uint64_t CountThrough(const Chain& chain, Round last) {
  return CountBelow(chain,
                    last.minor == UINT64_MAX ? kLastRound : Round{last.major, last.minor + 1});
}

}  // namespace

LogTree::LogTree(Scope& scope)
    : head_{.strict = scope.rules().strict},
      commits_(scope.meter(Part::kHistory)),
      scope_(scope),
      chains_(scope.meter(Part::kHistory), scope.meter(Part::kValues)),
      skips_(scope.meter(Part::kHistory)),
      trunk_skips_(scope.meter(Part::kHistory)),
      values_(scope.meter(Part::kHistory)),
      missing_(scope.meter(Part::kObligations)),
      applies_(scope.meter(Part::kObligations)),
      afters_(scope.meter(Part::kHistory)),
      positions_(scope) {}

void LogTree::Check(const Event& event) {
  if (event.round == kRoot) return;  // Applying the root, a genesis block, says nothing.
  CatchUp();
  if (event.op == Op::kAdd) positions_.NoteAdd(event);
  if (Forgotten(event.round)) {
    if (event.op == Op::kAdd) CheckEdge(event);
    if (event.op == Op::kCommit && event.round > highest_forgotten_.round)
      highest_forgotten_ = {event.round, Claim::Of(event)};
    scope_.NoteUnchecked();
  } else if (event.op == Op::kAdd) {
    CheckAdd(event);
  } else if (event.after()) {
    const Event::Value value = event.has_value ? Event::Value(event.value) : std::nullopt;
    CheckDecision(Event::Apply(event.round, value).From(event.source).At(event.position));
    CheckAfter(event);
  } else {
    CheckDecision(event);
  }
  if (head_stale_) AimHead();
}

void LogTree::CheckDecision(const Event& event) {
  if (event.op == Op::kCommit) {
    CheckCommit(event);
  } else {
    CheckApply(event);
  }
  head_stale_ |= positions_.Check(event);
}

void LogTree::CheckPosition(const Event& event) {
  if (event.round == kRoot || scope_.rules().protocol != Protocol::kRaft) return;
  if (Forgotten(event.round)) return scope_.NoteUnchecked();
  CatchUp();
  if (positions_.Check(event)) AimHead();
}

void LogTree::CheckOwnLog(const Event& event) {
  if (own_logs_ == nullptr) own_logs_ = MakeOwned<OwnLogs>(scope_.meter(Part::kAcks), scope_);
  own_logs_->Check(event, [this](std::uint64_t term) { return HighestCommitIn(term); });
  if (head_.chain == nullptr) return;
  const Round tripwire = own_logs_->FirstTripwireIn(head_.chain->first.major);
  head_.commit_limit = std::min(head_.commit_limit, CountBelow(*head_.chain, tripwire));
}

void LogTree::MarkIndexed() {
  if (positions_.indexed()) return;
  CatchUp();
  positions_.MarkIndexed();
  ExpectMarks();
  AimHead();
}

void LogTree::ExpectMarks() {
  head_.instance_mask = ~kIndexedBit;
  head_.unseen_seal = ~kIndexedSeal.major;
}

// CheckSteady stays within the leeway of its term, so its newest commit can be passed on late.
void LogTree::CatchUp() {
  if (std::exchange(head_.has_new_commit, false)) positions_.Check(commits_.newest().ToEvent());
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
  Chain* const parent_chain = chains_.Find(add.parent);
  Chain& chain = chains_.Insert(add.round, add.parent, parent_chain, Claim::Of(add));
  if (chain.capacity > 1) head_.chain = &chain;
  head_stale_ = true;

  CheckEdge(add);
  if (parent_chain == nullptr) AwaitParent(add);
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
  const Claim first = chain.AddOf(add.round);
  if (head_.strict || parent != add.parent || first.Contradicts(Claim::Of(add))) {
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
  std::optional<Commit> skipped = commits_.Between(add.parent, add.round);
  if (!skipped && add.parent < highest_forgotten_.round && highest_forgotten_.round < add.round) {
    skipped = highest_forgotten_;
  }
  if (skipped) scope_.Prove(Rule::kSkippedCommit, add, {add, skipped->ToEvent()});
  // A deposed leader may still commit inside this gap, so it outlives the node that made it.
  skips_.Insert(add.round, add.parent, Claim::Of(add));
  head_stale_ = true;
}

Missing& LogTree::MissingAt(Round round) {
  return missing_.Obtain(round,
                         [&] { return MakeOwned<Missing>(scope_.meter(Part::kObligations)); });
}

void LogTree::AwaitParent(const Event& add) {
  if (add.parent == kRoot || add.parent >= add.round) return;
  if (Forgotten(add.parent)) return NoteForgottenAncestor(add.parent);
  Missing& parent = MissingAt(add.parent);
  if (parent.child.claim.present()) return;
  parent.child = {Claim::Of(add), scope_.Open({0, add.parent})};
  parent.child_round = add.round;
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

  const Round last = chain == nullptr || head_.strict ? round : chain->last();
  if (const std::optional<Commit> known = commits_.Within(round, last)) {
    if (head_.strict) scope_.Prove(Rule::kDuplicateRound, commit, {known->ToEvent(), commit});
    return;
  }
  head_stale_ = true;
  commits_.Insert(round, Claim::Of(commit));
  if (own_logs_ != nullptr) {
    own_logs_->CheckCommit(commit, [this](std::uint64_t term) { return HighestCommitIn(term); });
  }
  if (const std::optional<Event> add = skips_.Covering(round)) {
    scope_.Prove(Rule::kSkippedCommit, commit, {*add, commit});
  }
  if (chain == nullptr) {
    Waiter& waiter = MissingAt(round).commit;
    if (!waiter.claim.present()) waiter = {Claim::Of(commit), scope_.Open({0, round})};
  }
  ExtendTrunk(round, commit);
}

void LogTree::CheckApply(const Event& apply) {
  const Round round = apply.round;
  const Chain* const chain = chains_.Find(round);
  CheckValue(apply, chain);

  if (chain != nullptr) {
    if (chain->OffsetOf(round) < chain->trunk_length) return;
  } else if (const auto* missing = missing_.Find(round);
             missing != nullptr && (*missing)->on_trunk) {
    return;
  }
  if (const std::optional<Event> add = trunk_skips_.Covering(round)) {
    scope_.Prove(Rule::kApplyUncommitted, apply, {apply, *add});
  } else if (const auto [entry, is_new] = applies_.try_emplace(round); is_new) {
    entry->second = {Claim::Of(apply), scope_.Open({0, round})};
    head_stale_ = true;
  }
}

void LogTree::CheckAfter(const Event& apply) {
  const Round round = apply.round;
  if (const Chain* const chain = chains_.Find(round); chain == nullptr) {
    afters_.try_emplace({round, *apply.after()}, Claim::Of(apply));
    head_stale_ = true;
  } else if (const Round parent = chain->ParentOf(round); parent != apply.after()) {
    scope_.Prove(Rule::kApplyGap, apply, {apply, chain->AddOf(round).ToEvent(round, parent)});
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
  if (chain != nullptr && chain->folded()) {
    scope_.NoteUnchecked();
    return;
  }
  Claim known = chain != nullptr ? chain->AddOf(event.round) : kNoClaim;
  if (!known.has_value()) {
    known = values_.try_emplace(event.round, Claim::Of(event)).first->second;
    head_stale_ = true;
  }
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
  const Claim add = chain.AddOf(chain.first);
  trunk_skips_.Insert(chain.first, chain.parent, add);
  auto apply = applies_.upper_bound(chain.parent);
  while (apply != applies_.end() && apply->first < chain.first) {
    const auto& [round, waiter] = *apply;
    scope_.Prove(Rule::kApplyUncommitted, cause,
                 {waiter.claim.ToEvent(round), add.ToEvent(chain.first, chain.parent)});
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

void LogTree::AimHead() {
  head_stale_ = false;
  if (head_.chain == nullptr) return;
  const Chain& chain = *head_.chain;
  if (chain.folded() || Forgotten(chain.first)) {
    head_.chain = nullptr;
    return;
  }

  // An add needs a look if its round is known already.
  const Round next = chain.last().minor == UINT64_MAX ? chain.last() : chain.RoundAt(chain.length);
  const auto after = afters_.empty() ? afters_.end() : afters_.lower_bound({next, kRoot});
  const Round known =
      std::min({chains_.NextAfter(chain), FirstKeyFrom(missing_, next), FirstKeyFrom(values_, next),
                after == afters_.end() ? kLastRound : after->first.first});
  head_.add_limit = std::min(chain.capacity, CountBelow(chain, known));

  head_.commit_limit = head_.quiet_begin = head_.quiet_end = 0;
  const std::uint64_t term = chain.first.major;
  const std::optional<Positions::Leeway> leeway = positions_.LeewayIn(term);
  if (!leeway) return;
  head_.quiet_begin = CountBelow(chain, {term, leeway->first});
  head_.quiet_end = std::min(chain.trunk_length, CountThrough(chain, {term, leeway->last}));

  // A commit may replace the newest if that ends the trunk here and is not the chain's first. It
  // needs a look if it closes an obligation, or an add may have skipped it.
  const Round newest = commits_.newest().round;
  if (head_.strict || !chain.Contains(newest) || commits_.second_newest() < chain.first ||
      chain.OffsetOf(newest) + 1 != chain.trunk_length || newest.minor < leeway->first ||
      newest.minor > leeway->last) {
    return;
  }
  const std::optional<Event> skip = skips_.FirstAbove(newest);
  const Round limit =
      std::min({FirstKeyFrom(applies_, newest), skip ? skip->parent : kLastRound,
                own_logs_ != nullptr ? own_logs_->FirstTripwireIn(term) : kLastRound});
  head_.commit_limit =
      std::min(CountBelow(chain, limit), CountThrough(chain, {term, leeway->highest}));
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

void LogTree::Shed(Part part) {
  CatchUp();
  // Either of the first two may destroy the head's chain, so it is found again afterwards.
  const Round head = head_.chain != nullptr ? head_.chain->last() : kRoot;
  head_.chain = nullptr;
  if (part == Part::kValues) {
    const Chain& folded = chains_.FoldOldest();
    // Strict mode needs every commit, to know a repeat.
    if (!head_.strict) commits_.Thin(folded.first, folded.last());
  } else if (part == Part::kHistory) {
    ForgetOldest();
  } else if (part == Part::kObligations) {
    AbandonOldest();
  } else if (!own_logs_->Shed()) {
    own_logs_ = nullptr;
    scope_.NoteUnchecked();
  }
  if (head != kRoot) head_.chain = chains_.Find(head);
  AimHead();
}

void LogTree::NoteForgottenAncestor(Round round) {
  if (round != horizon_ || !horizon_on_trunk_) scope_.NoteUnchecked();
}

void LogTree::ForgetOldest() {
  const Round oldest = std::min(
      {chains_.lowest_last(), commits_.lowest_forgettable(), skips_.lowest(), trunk_skips_.lowest(),
       FirstKeyFrom(values_, kRoot), afters_.empty() ? kLastRound : afters_.begin()->first.first,
       positions_.lowest_forgettable()});
  if (oldest > horizon_) {
    const Chain* const chain = chains_.Find(oldest);
    horizon_on_trunk_ = chain != nullptr && chain->OffsetOf(oldest) < chain->trunk_length;
    horizon_ = oldest;
  }
  chains_.ForgetThrough(horizon_);
  skips_.ForgetThrough(horizon_);
  trunk_skips_.ForgetThrough(horizon_);
  values_.EraseThrough(horizon_);
  afters_.EraseThrough({horizon_, kLastRound});
  positions_.ForgetThrough(horizon_);
  if (const std::optional<Commit> highest = commits_.ForgetThrough(horizon_);
      highest && highest->round > highest_forgotten_.round) {
    highest_forgotten_ = *highest;
  }
}

LogTree::Summary LogTree::Summarise() const {
  const Commit& newest = commits_.newest();
  return {std::max(horizon_, newest.round),
          newest.round > highest_forgotten_.round ? newest : highest_forgotten_,
          positions_.Summarise(), horizon_on_trunk_ && newest.round <= horizon_, tangled_};
}

void LogTree::Resume(const Summary& summary) {
  horizon_ = summary.horizon;
  highest_forgotten_ = summary.highest_commit;
  horizon_on_trunk_ = summary.horizon_on_trunk;
  tangled_ = summary.tangled;
  if (summary.positions) positions_.Resume(*summary.positions);
  if (positions_.indexed()) ExpectMarks();
}

bool LogTree::HasRivalHistories() const {
  const auto passes_decided = [this](Round from, Round to) {
    const auto applied = applies_.upper_bound(from);
    return commits_.Between(from, to) || (applied != applies_.end() && applied->first < to);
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

void LogTree::AbandonOldest() {
  const auto abandon = [&](auto& obligations) {
    Visit(obligations.begin()->first, obligations.begin()->second,
          [&](const Obligation& obligation) { scope_.Abandon(obligation); });
    obligations.erase(obligations.begin());
  };
  if (missing_.empty() && applies_.empty()) {
    positions_.Abandon();
  } else if (missing_.size() > applies_.size()) {
    abandon(missing_);
  } else {
    abandon(applies_);
  }
}

}  // namespace qtree::internal
