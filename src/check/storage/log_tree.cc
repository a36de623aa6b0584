#include "check/storage/log_tree.h"

namespace qtree::internal {

LogTree::LogTree(Scope& scope)
    : window_(scope),
      scope_(scope),
      commits_(scope.meter(Part::kHistory)),
      chains_(scope.meter(Part::kHistory)),
      skips_(scope.meter(Part::kHistory)),
      trunk_skips_(scope.meter(Part::kHistory)),
      leaps_(scope.meter(Part::kHistory)),
      values_(scope.meter(Part::kHistory)),
      missing_(scope.meter(Part::kObligations)),
      applies_(scope.meter(Part::kObligations)),
      afters_(scope.meter(Part::kHistory)),
      raft_(scope, commits_),
      sums_(scope) {}

void LogTree::Judge(const Event& event) {
  LogRules rules(*this, scope_);
  if (event.op == Op::kAdd) positions().NoteAdd(event);
  if (horizon_.Hides({0, event.round}, scope_)) {
    if (event.op == Op::kAdd) rules.CheckEdge(event);
    if (event.op == Op::kCommit) commits_.NoteForgotten({event.round, Claim::Of(event)});
  } else if (event.op == Op::kAdd) {
    rules.CheckAdd(event);
  } else {
    if (event.op == Op::kCommit && scope_.settings().strict) rules.CheckFirstCommit(event);
    JudgeDecision(event);
  }
}

void LogTree::JudgeDecision(const Event& event) {
  LogRules rules(*this, scope_);
  if (event.after()) {
    JudgeDecision(WithoutAfter(event));
    return rules.CheckAfter(event);
  }
  if (event.op == Op::kCommit) {
    rules.CheckCommit(event);
    own_logs().CheckCommit(event);
  } else {
    rules.CheckApply(event);
  }
  positions().Check(event);
}

Event LogTree::WithoutAfter(const Event& apply) {
  const Event::Value value = apply.has_value ? Event::Value(apply.value) : std::nullopt;
  return Event::Apply(apply.round, value).From(apply.source).At(apply.position);
}

std::optional<LogNode> LogTree::NodeAt(Round round) const {
  const Chain* const chain = chains_.Find(round);
  if (chain == nullptr) return std::nullopt;
  return LogNode{chain->ParentOf(round), chain->add, chain->folded};
}

bool LogTree::InsertCommit(const Event& commit) {
  const Chain* const chain = scope_.settings().strict ? nullptr : chains_.Find(commit.round);
  if (commits_.Within(commit.round, chain == nullptr ? commit.round : chain->last())) return false;
  commits_.Insert(commit.round, Claim::Of(commit));
  return true;
}

bool LogTree::InsertLeap(Round from, Round to) {
  return JumpOver(leaps_, Event::Add(to, from, {})) || commits_.Between(from, to) ||
         applies_.FirstKeyFrom(Successor(from)).value_or(to) < to;
}

// From now on the rules hear any news of the rounds between. True if the window had decided one.
bool LogTree::JumpOver(Skips& skips, const Event& add) {
  bool has_decision = false;
  skips.Insert(add.round, add.parent, Claim::Of(add), [&](Round begin, Round end) {
    if (const std::optional<Commit> commit = window_.Freeze(begin, end, has_decision))
      commits_.Insert(commit->round, commit->claim);
  });
  return has_decision;
}

bool LogTree::OnTrunk(Round round) const {
  if (const Chain* const chain = chains_.Find(round)) return chain->OnTrunk(round);
  const Owned<Missing>* const missing = missing_.Find(round);
  return missing != nullptr && (*missing)->on_trunk;
}

// An apply's value only stands in until that of an add or a commit is known.
Claim LogTree::RecordValue(const Event& event) {
  Claim& known = values_.try_emplace(event.round, Claim::Of(event)).first->second;
  const bool outranks = known.origin.op == Op::kApply && event.op != Op::kApply;
  return outranks ? std::exchange(known, Claim::Of(event)) : known;
}

std::optional<std::uint64_t> LogTree::DecidedValue(const Event& apply) const {
  const std::optional<LogNode> node = NodeAt(apply.round);
  const Claim* const named = node && node->add.has_value() ? &node->add : values_.Find(apply.round);
  if (named == nullptr || named->origin.op == Op::kApply || !OnTrunk(apply.round))
    return std::nullopt;
  return named->value;
}

std::optional<Claim> LogTree::TakeValue(Round round) {
  const auto entry = values_.find(round);
  if (entry == values_.end()) return std::nullopt;
  const Claim claim = entry->second;
  values_.erase(entry);
  return claim;
}

void LogTree::TakeAfters(Round round, EventVisitor visit) {
  for (auto entry = afters_.lower_bound({round, kRoot});
       entry != afters_.end() && entry->first.first == round; entry = afters_.erase(entry)) {
    visit(AfterOf(entry->first, entry->second));
  }
}

Event LogTree::AfterOf(const std::pair<Round, Round>& rounds, const Claim& claim) {
  const Event apply = Event::ApplyAfter(rounds.first, rounds.second);
  return apply.From(claim.origin.source).At(claim.origin.position);
}

void LogTree::Await(const Event& event) {
  if (event.op == Op::kAdd) {
    const Round parent = event.parent;
    if (parent == kRoot || parent >= event.round || chains_.Find(parent) != nullptr) return;
    if (const Seat seat = window_.Find(parent); seat.live() && seat.slot->Any(Slot::kAdded)) return;
    return Forgotten(parent) ? NoteForgottenAncestor(parent) : AwaitParent(event);
  }
  Open(event.op == Op::kCommit ? MissingAt(event.round).commit : applies_[event.round], event,
       event.round);
}

void LogTree::AwaitParent(const Event& add) {
  Missing& parent = MissingAt(add.parent);
  if (Open(parent.child, add, add.parent)) parent.child_round = add.round;
}

// False if a like event waits already.
bool LogTree::Open(Waiter& waiter, const Event& event, Round round) {
  // Whoever executed an entry answers for it, before one who was sent a snapshot of it.
  if (waiter.claim.origin.op == kTaggedOp && !waiter.claim.is_reply() && event.op == Op::kApply)
    waiter.claim = Claim::Of(event);
  if (waiter.claim.present()) return false;
  waiter = {Claim::Of(event), scope_.Open({0, round})};
  return true;
}

LogTree::Missing& LogTree::MissingAt(Round round) {
  Isolate(round);
  return missing_.Obtain(round,
                         [&] { return MakeOwned<Missing>(scope_.meter(Part::kObligations)); });
}

bool LogTree::Settle(const Event& add) {
  const auto entry = missing_.find(add.round);
  if (entry == missing_.end()) return false;
  const Owned<Missing> missing = std::move(entry->second);
  missing_.erase(entry);
  Visit(add.round, missing, [&](const Obligation& obligation) { scope_.Settle(obligation, add); });
  return missing->on_trunk;
}

// A chain joins once, so the walk is amortised.
void LogTree::ExtendTrunk(Round round, PassedApplyVisitor visit) {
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
    JoinTrunk(*chain, visit);
    round = chain->parent;
  }
}

// The edge into the chain is now part of the trunk, so nothing that it skips may be applied.
void LogTree::JoinTrunk(const Chain& chain, PassedApplyVisitor visit) {
  const auto pass = [&](const Event& apply) {
    visit(apply, chain.add.ToEvent(chain.first, chain.parent));
  };
  trunk_skips_.Insert(chain.first, chain.parent, chain.add,
                      [&](Round begin, Round end) { window_.CloseApplies(begin, end, pass); });
  auto apply = applies_.upper_bound(chain.parent);
  while (apply != applies_.end() && apply->first < chain.first) {
    const auto& [round, waiter] = *apply;
    pass(waiter.claim.ToEvent(round));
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
  raft_.ForEachObligation(first, last, visit);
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
  if (!recalling_ && (round != horizon() || !horizon_on_trunk_)) scope_.NoteUnchecked();
}

}  // namespace qtree::internal
