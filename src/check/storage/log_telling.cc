// What a LogTree tells other monitors: a few of its events, and sums of its values.

#include <algorithm>
#include <utility>

#include "check/storage/log_tree.h"

namespace qtree::internal {

// Two histories that differ show it at the lower of their newest commits. The ends of recent terms
// show a branch that has been abandoned since.
void LogTree::TellNewest(EventVisitor visit) const {
  if (Segment* const segment = window_.Below(kLastRound))
    TellRound(window_.LastOf(*segment), visit);
  if (!chains_.all().empty()) TellRound(chains_.all().rbegin()->second->last(), visit);
  if (!applies_.empty()) TellRound(applies_.rbegin()->first, visit);
  if (const auto round = window_.NewestDecision()) TellRound(*round, visit);
  commits_.TellNewest(visit);
  skips_.TellNewest(visit);
  raft_.TellNewest(visit);
}

std::optional<Place> LogTree::LastCommit() const {
  const Round round = std::max(commits_.newest().round,
                               window_.NewestWith(Slot::kCommitted, SIZE_MAX).value_or(kRoot));
  return round == kRoot ? std::nullopt : std::optional(Place{0, round});
}

void LogTree::TellAbout(const Event& event, EventVisitor visit) const {
  TellRound(event.round, visit);
  for (const Skips* skips : {&skips_, &trunk_skips_}) {
    if (const std::optional<Event> add = skips->Covering(event.round)) visit(*add);
  }
  if (const auto commit = commits_.HighestIn(event.round.major)) visit(commit->ToEvent());
  if (event.op == Op::kAdd && !Adjacent(event.parent, event.round)) {
    if (const auto commit = commits_.Between(event.parent, event.round)) visit(commit->ToEvent());
    if (const auto round = window_.FirstDecisionAbove(event.parent)) TellRound(*round, visit);
    if (const auto round = applies_.FirstKeyFrom(Successor(event.parent))) TellRound(*round, visit);
  }
  raft_.TellAbout(event, visit);
}

// Or the round in the window whose add jumps over it.
void LogTree::TellRound(Round round, EventVisitor visit) const {
  if (const Seat seat = window_.SeatFrom(round); seat.live())
    window_.Replay(seat, *seat.slot, visit);
  const std::optional<LogNode> node = NodeAt(round);
  if (node) visit(node->add.ToEvent(round, node->parent));
  // A second add may have given the value.
  if (const Claim* const value = values_.Find(round);
      value && (node || value->origin.op != Op::kAdd))
    visit(value->ToEvent(round, node ? node->parent : kRoot));
  if (const Waiter* const apply = applies_.Find(round)) visit(apply->claim.ToEvent(round));
}

bool LogTree::IsCommittedOrAncestor(Round round) const {
  const Seat seat = window_.Find(round);
  return seat.live() ? seat.slot->Any(Slot::kOnTrunk) : OnTrunk(round);
}

void LogTree::SumValues(Round first, Round last, int rank, std::vector<ValueSum>& sums) const {
  sums_.Find(first, last, rank, HeldBy(*this), scope_, sums);
}

void LogTree::PrepareToTell() {
  CatchUp();
  sums_.CatchUp(HeldBy(*this), scope_);
}

void LogTree::ForEachDecidedValue(Round begin, Round end, ValueRunVisitor visit) const {
  auto chain = chains_.all().lower_bound(begin);
  auto value = values_.lower_bound(begin);
  const auto visit_with_rules = [&](Round below) {
    while (true) {
      const Round added = chain == chains_.all().end() ? kLastRound : chain->first;
      const Round named = value == values_.end() ? kLastRound : value->first;
      const Round next = std::min(added, named);
      if (next >= below) return;
      const Claim* claim = next == named ? &value++->second : nullptr;
      const Chain* const own = next == added ? chain++->second.get() : chains_.Find(next);
      if (own != nullptr && own->folded) continue;
      if (own != nullptr && own->add.has_value()) claim = &own->add;
      if (claim != nullptr &&
          ((own != nullptr ? own->OnTrunk(next) : OnTrunk(next)) || applies_.contains(next)))
        visit({next, 1, &claim->value, 0});
    }
  };
  window_.ForEachDecidedValue(begin, end, [&](const ValueRun& run) {
    visit_with_rules(run.first);
    visit(run);
  });
  visit_with_rules(end);
}

}  // namespace qtree::internal
