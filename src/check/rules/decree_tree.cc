#include "check/rules/decree_tree.h"

#include <algorithm>
#include <optional>
#include <utility>

namespace qtree::internal {

void CheckAgainstPlainInstance(const Event& event, Round committed, Scope& scope) {
  const Event add = Claim::Folded(Op::kAdd).ToEvent(committed);
  const Event commit = Claim::Folded(Op::kCommit).ToEvent(committed);
  const bool is_add = event.op == Op::kAdd;
  const bool is_repeat = event.op != Op::kApply && event.round == committed;
  const bool has_parent = is_add && event.parent != kUnknownParent;

  if (is_repeat && (scope.settings().strict || (has_parent && event.parent != kRoot))) {
    scope.Prove(Rule::kDuplicateRound, event, {is_add ? add : commit, event});
  } else if (has_parent && event.parent >= event.round) {
    scope.Prove(Rule::kBadParent, event, {event});
  } else if (has_parent && event.parent < committed && committed < event.round &&
             scope.settings().model == Model::kDecree) {
    scope.Prove(Rule::kSkippedCommit, event, {event, commit});
  } else if (event.has_value || !(is_repeat || event.op == Op::kApply)) {
    scope.NoteUnchecked();
  }
}

void CheckAgainstBounds(const Event& event, Round lowest, Round highest, Scope& scope) {
  scope.NoteUnchecked();
  if (event.op == Op::kAdd && scope.settings().model == Model::kDecree && event.parent < lowest &&
      highest < event.round) {
    scope.Prove(Rule::kSkippedCommit, event, event);
  }
}

DecreeTree::DecreeTree(Scope& scope, std::uint64_t instance)
    : scope_(scope),
      instance_(instance),
      nodes_(scope.meter(Part::kHistory)),
      orphans_(scope.meter(Part::kHistory)),
      commits_(scope.meter(Part::kHistory)),
      skips_(scope.meter(Part::kHistory)) {}

void DecreeTree::Check(const Event& event) {
  if (event.op == Op::kAdd) {
    CheckAdd(event);
  } else if (event.op == Op::kCommit) {
    CheckCommit(event);
  } else {
    CheckApply(event);
  }
}

void DecreeTree::CheckAdd(const Event& add) {
  if (add.parent == kUnknownParent) CheckSkipFromUnknown(add);
  DecreeNode& node = nodes_[add.round];
  if (node.add.present()) {
    if (!IsNews(add, node)) return;
  } else if (node.commit.present()) {
    scope_.Settle(CommitObligation(add.round, node), add);
  }
  // Two adds of a round may each know half: one the parent, and the other the value.
  const bool gains_value = add.has_value && !node.add.has_value();
  if (!node.add.present() || node.parent == kUnknownParent) node.parent = add.parent;
  if (!node.add.present() || gains_value) node.add = Claim::Of(add);

  if (node.parent != kUnknownParent) CheckEdge(add, node);
  Adopt(add);
  if (!gains_value) return;
  if (node.add.Contradicts(node.commit)) {
    scope_.Prove(Rule::kWrongValue, add, {add, node.commit.ToEvent(add.round)});
  } else if (node.commit.present() && !node.commit.has_value()) {
    CheckCommittedValue(add.round, node, add);
  }
}

void DecreeTree::CheckEdge(const Event& add, const DecreeNode& node) {
  Event whole = add;
  whole.parent = node.parent;
  whole.value = node.add.value;
  whole.has_value = node.add.has_value();
  if (whole.parent >= whole.round) {
    if (add.parent != kUnknownParent) scope_.Prove(Rule::kBadParent, add, {add});
  } else {
    CheckParent(whole);
    CheckSkip(whole);
  }
}

// Property 1. A second add is news only when it supplies what the first left out.
bool DecreeTree::IsNews(const Event& add, const DecreeNode& node) {
  const bool knows_parent = add.parent != kUnknownParent;
  const bool knew_parent = node.parent != kUnknownParent;
  const bool differs = (knows_parent && knew_parent && node.parent != add.parent) ||
                       node.add.Contradicts(Claim::Of(add));
  if (differs || scope_.settings().strict) {
    scope_.Prove(Rule::kDuplicateRound, add, {node.add.ToEvent(add.round, node.parent), add});
    if (differs && knows_parent) CheckSkip(add);
    return false;
  }
  return (add.has_value && !node.add.has_value()) || (knows_parent && !knew_parent);
}

// Properties 3 and 3a, for the children that came first.
void DecreeTree::Adopt(const Event& add) {
  const auto entry = orphans_.find(add.round);
  if (entry == orphans_.end()) return;
  Orphans& orphans = entry->second;
  if (!orphans.parent_added) scope_.Settle(ParentObligation(add.round, orphans), add);
  orphans.parent_added = true;
  if (!add.has_value) return;
  for (const Child& child : orphans.children) {
    if (child.add.Contradicts(Claim::Of(add))) {
      scope_.Prove(Rule::kValueChanged, add, {add, child.add.ToEvent(child.round, add.round)});
    }
  }
  orphans_.erase(entry);
}

// Properties 3 and 3a.
void DecreeTree::CheckParent(const Event& add) {
  if (add.parent == kRoot) return;
  const Claim claim = Claim::Of(add);
  const DecreeNode* const parent = nodes_.Find(add.parent);
  if (parent != nullptr && parent->add.has_value()) {
    if (parent->add.Contradicts(claim)) {
      scope_.Prove(Rule::kValueChanged, add,
                   {parent->add.ToEvent(add.parent, parent->parent), add});
    }
    return;
  }
  const auto [entry, is_new] = orphans_.try_emplace(add.parent);
  Orphans& orphans = entry->second;
  if (is_new) {
    orphans.parent_added = parent != nullptr && parent->add.present();
    if (!orphans.parent_added) orphans.since = scope_.Open({instance_, add.parent});
  }
  for (Child& child : orphans.children) {
    if (!child.add.present()) child = {add.round, claim};
    if (child.add.has_value() == claim.has_value() && !child.add.Contradicts(claim)) break;
  }
}

// Property 4, from the add's side.
void DecreeTree::CheckSkip(const Event& add) {
  if (same_value_skips()) {
    if (!decided_.Contradicts(Claim::Of(add))) return;
  }
  const std::optional<Commit> skipped = commits_.Between(add.parent, add.round);
  if (skipped && !(same_value_skips() && skipped->claim.value == add.value)) {
    scope_.Prove(Rule::kSkippedCommit, add, {add, skipped->ToEvent()});
  }
  skips_.Insert(add.round, add.parent, Claim::Of(add));
}

// An add whose parent is unknown may have cited any commit below it, but then it has its value.
void DecreeTree::CheckSkipFromUnknown(const Event& add) {
  if (!add.has_value) return;
  if (unknown_parents_ == nullptr) {
    unknown_parents_ = MakeOwned<UnknownParents>(scope_.meter(Part::kHistory));
    const auto lowest = std::ranges::find_if(nodes_, [](const auto& entry) {
      return entry.second.commit.present() && entry.second.value().has_value();
    });
    if (lowest != nodes_.end())
      unknown_parents_->lowest = ValuedCommit(lowest->first, lowest->second);
  }
  auto& highest = unknown_parents_->highest;
  Child child = {add.round, Claim::Of(add)};
  CheckAgainstLowestCommit(child, add);
  if (child.round > highest[0].round) std::swap(child, highest[0]);
  if (child.round > highest[1].round && child.add.Contradicts(highest[0].add)) highest[1] = child;
}

void DecreeTree::CheckAgainstLowestCommit(const Child& child, const Event& cause) {
  const Commit& lowest = unknown_parents_->lowest;
  if (lowest.round < child.round && lowest.claim.present() && child.add.present() &&
      lowest.claim.value != child.add.value) {
    scope_.Prove(Rule::kSkippedCommit, cause,
                 {child.add.ToEvent(child.round, kUnknownParent), lowest.ToEvent()});
  }
}

Commit DecreeTree::ValuedCommit(Round round, const DecreeNode& node) {
  return {round,
          {node.commit.has_value() ? node.commit.value : node.add.value, node.commit.origin}};
}

void DecreeTree::CheckCommit(const Event& commit) {
  const Round round = commit.round;
  const Claim claim = Claim::Of(commit);
  DecreeNode& node = nodes_[round];
  const bool is_first = !node.commit.present();
  const bool had_value = !is_first && node.value().has_value();

  if (!is_first && scope_.settings().strict) {
    scope_.Prove(Rule::kDuplicateRound, commit, {node.commit.ToEvent(round), commit});
    return;
  }
  if (node.value().Contradicts(claim)) {
    scope_.Prove(Rule::kWrongValue, commit, {node.value().ToEvent(round, node.parent), commit});
  }
  if (is_first || (!had_value && claim.has_value())) node.commit = claim;

  if (is_first) {
    if (!node.add.present()) node.since = scope_.Open({instance_, round});
    if (!has_commit_ && early_apply_.present()) scope_.Close({instance_}, early_apply_since_);
    has_commit_ = true;
    if (!same_value_skips()) CheckCommittedRound(round, claim, commit);
  }
  if (!had_value && node.value().has_value()) CheckCommittedValue(round, node, commit);
}

void DecreeTree::CheckApply(const Event& apply) {
  if (!has_commit_ && !early_apply_.present()) {
    early_apply_ = Claim::Of(apply);
    early_apply_since_ = scope_.Open({instance_});
  }
  if (apply.has_value) Decide(kRoot, Claim::Of(apply), apply);
}

// Property 4, from the commit's side.
void DecreeTree::CheckCommittedRound(Round round, const Claim& commit, const Event& cause) {
  commits_.Insert(round, commit);
  const std::optional<Event> add = skips_.Covering(round);
  if (add && !(same_value_skips() && add->value == commit.value)) {
    scope_.Prove(Rule::kSkippedCommit, cause, {*add, commit.ToEvent(round)});
  }
}

// Runs once for a round, when it is both committed and has a value.
void DecreeTree::CheckCommittedValue(Round round, const DecreeNode& node, const Event& cause) {
  Decide(round, node.value(), cause);
  const Commit commit = ValuedCommit(round, node);
  if (same_value_skips()) CheckCommittedRound(round, commit.claim, cause);
  if (unknown_parents_ == nullptr) return;
  if (Commit& lowest = unknown_parents_->lowest; !lowest.claim.present() || round < lowest.round) {
    lowest = commit;
    for (const Child& child : unknown_parents_->highest) CheckAgainstLowestCommit(child, cause);
  }
}

void DecreeTree::Decide(Round round, const Claim& value, const Event& cause) {
  const Round first_round = decided_round_;
  const Claim first = decided_;
  if (!first.present() || (first.origin.op == Op::kApply && value.origin.op != Op::kApply)) {
    decided_round_ = round;
    decided_ = value;
    if (same_value_skips() && (!first.present() || first.value != value.value)) FindSkipsAfresh();
  }
  if (first.present() && first.value != value.value) {
    values_differ_ = true;
    Witnesses witnesses;
    AppendEvidence(first_round, first, witnesses);
    AppendEvidence(round, value, witnesses);
    scope_.Prove(Rule::kWrongValue, cause, witnesses);
  }
}

// Only the adds that differ from the decision count. It changes at most once.
void DecreeTree::FindSkipsAfresh() {
  skips_.ForgetThrough(kLastRound);
  for (const auto& [round, node] : nodes_) {
    if (node.add.Contradicts(decided_) && node.parent != kUnknownParent)
      skips_.Insert(round, node.parent, node.add);
  }
}

bool DecreeTree::LostProposal(SourceId proposer) const {
  const std::optional<std::uint64_t> decided = committed_value();
  auto node = nodes_.begin();
  for (int rounds_left = 64; decided && rounds_left > 0 && node != nodes_.end(); --rounds_left) {
    const Claim& add = (node++)->second.add;
    if (add.has_value() && add.value != *decided && add.origin.source == proposer) return true;
  }
  return false;
}

std::optional<std::uint64_t> DecreeTree::committed_value() const {
  if (!decided_.present() || decided_.origin.op == Op::kApply) return std::nullopt;
  return decided_.value;
}

bool DecreeTree::MayHaveReversal() const {
  const std::optional<Commit> lowest = commits_.Between(kRoot, kLastRound);
  return lowest && (values_differ_ || skips_.FirstSkippedAbove(lowest->round) != kLastRound);
}

void DecreeTree::ForEachReversal(
    absl::FunctionRef<void(const Commit& commit, const Event& add)> visit) const {
  if (!MayHaveReversal()) return;
  const std::optional<Commit> lowest = commits_.Between(kRoot, kLastRound);
  int pairs_left = 1024;
  for (auto low = nodes_.find(lowest->round); low != nodes_.end() && --pairs_left > 0; ++low) {
    if (!low->second.commit.present() || !low->second.value().has_value()) continue;
    const Commit commit = ValuedCommit(low->first, low->second);
    for (auto high = std::next(low); high != nodes_.end() && --pairs_left > 0; ++high) {
      const auto& [round, node] = *high;
      if (node.add.has_value() && node.add.value != commit.claim.value &&
          round.major > commit.round.major)
        visit(commit, node.add.ToEvent(round, node.parent));
    }
  }
}

bool DecreeTree::MayHaveAddOf(std::uint64_t value, Round first, Round end) const {
  return std::any_of(nodes_.lower_bound(first), nodes_.lower_bound(end), [&](const auto& entry) {
    const Claim& add = entry.second.add;
    return add.has_value() ? add.value == value : add.present() && entry.first != first;
  });
}

// An add's value counts as decided only together with its commit.
void DecreeTree::AppendEvidence(Round round, const Claim& value, Witnesses& witnesses) const {
  if (value.origin.op != Op::kAdd) {
    witnesses.Append(value.ToEvent(round));
    return;
  }
  const DecreeNode& node = *nodes_.Find(round);
  witnesses.Append(value.ToEvent(round, node.parent));
  witnesses.Append(node.commit.ToEvent(round));
}

void DecreeTree::ForEachObligation(Place first, Place last, ObligationVisitor visit) const {
  const Round first_round = first.instance == instance_ ? first.round : kRoot;
  const Round last_round = last.instance == instance_ ? last.round : kLastRound;
  if (!has_commit_ && early_apply_.present()) {
    visit({Rule::kApplyUncommitted, {instance_}, early_apply_.ToEvent(kRoot), early_apply_since_});
  }
  for (auto node = nodes_.lower_bound(first_round);
       node != nodes_.end() && node->first <= last_round; ++node) {
    if (!node->second.add.present()) visit(CommitObligation(node->first, node->second));
  }
  for (auto entry = orphans_.lower_bound(first_round);
       entry != orphans_.end() && entry->first <= last_round; ++entry) {
    if (!entry->second.parent_added) visit(ParentObligation(entry->first, entry->second));
  }
}

void DecreeTree::Recite(EventVisitor visit) const {
  const auto recite = [&](const Claim& claim, Round round, Round parent = kRoot) {
    if (claim.present()) visit(claim.ToEvent(round, parent).InInstance(instance_));
  };
  if (!has_commit_) recite(early_apply_, kRoot);
  if (decided_.origin.op == Op::kApply) recite(decided_, kRoot);
  for (const auto& [round, node] : nodes_) {
    recite(node.add, round, node.parent);
    recite(node.commit, round);
  }
  if (unknown_parents_ == nullptr) return;
  for (const Child& child : unknown_parents_->highest)
    recite(child.add, child.round, kUnknownParent);
}

Obligation DecreeTree::CommitObligation(Round round, const DecreeNode& node) const {
  return {Rule::kCommitWithoutAdd, {instance_, round}, node.commit.ToEvent(round), node.since};
}

Obligation DecreeTree::ParentObligation(Round parent, const Orphans& orphans) const {
  const Child& child = orphans.children.front();
  return {
      Rule::kBadParent, {instance_, parent}, child.add.ToEvent(child.round, parent), orphans.since};
}

}  // namespace qtree::internal
