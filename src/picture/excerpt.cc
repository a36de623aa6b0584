#include "picture/excerpt.h"

#include <algorithm>
#include <iterator>
#include <set>
#include <utility>

#include "picture/tree_record.h"

namespace qtree::picture {

bool SameDeed(const Event& a, const Event& b, Protocol protocol) {
  return a.op == b.op && RoundOf(a, protocol) == RoundOf(b, protocol) &&
         (a.op != Op::kAdd || a.parent == b.parent) && !ValuesDiffer(a, b);
}

Excerpt::Excerpt(Violation violation)
    : violation_(std::move(violation)), witnesses_(violation_.witnesses.size()) {
  const internal::Model model = internal::ModelOf(violation_.protocol);
  for (const auto& [event, source] : violation_.witnesses) {
    if (violation_.rule == Rule::kApplyUncommitted && event.op == Op::kAdd) fork_ = event.round;
    if (violation_.rule == Rule::kSkippedCommit && event.op == Op::kCommit &&
        model == internal::Model::kFastDecree) {
      skipped_commit_ = event;
    }
  }
}

void Excerpt::Accept(std::span<const Event> events) {
  for (const Event& event : events) {
    ++arrivals_;
    // Leaders belong to the whole group.
    const bool in_tree = event.instance == violation_.instance || event.op == Op::kLead;
    if (event.group != violation_.group || !in_tree) continue;
    const Seen seen = {event, arrivals_};
    MatchWitness(seen);
    if (skipped_commit_) MatchValue(seen);
    if (fork_) ExtendBranch(seen);
  }
}

std::vector<Witness> Excerpt::Events() const {
  std::map<std::uint64_t, Event> by_arrival;
  for (const std::optional<Seen>& seen : witnesses_) {
    if (!seen) continue;
    by_arrival[seen->arrival] = seen->event;
    if (skipped_value_ && !seen->event.has_value) {
      by_arrival[skipped_value_->arrival] = skipped_value_->event;
    }
  }
  for (const Seen& seen : PathToCommit()) by_arrival[seen.arrival] = seen.event;

  std::vector<Witness> events;
  for (const auto& [arrival, event] : by_arrival) {
    const auto name = names_.find(event.source);
    events.push_back({event, name != names_.end() ? name->second : ""});
  }
  return events;
}

void Excerpt::MatchWitness(const Seen& seen) {
  for (std::size_t index = 0; index < witnesses_.size(); ++index) {
    const Event& witness = violation_.witnesses[index].event;
    // One that was rebuilt from folded history has no position, and any event like it will do.
    const bool in_place = witness.position == 0 || witness.position == seen.event.position;
    if (!witnesses_[index] && in_place && SameDeed(witness, seen.event, violation_.protocol)) {
      witnesses_[index] = seen;
      // One add may be on both sides of a disagreement; a repeat is always two events.
      if (violation_.rule != Rule::kWrongValue) return;
    }
  }
}

void Excerpt::MatchValue(const Seen& seen) {
  const Event& event = seen.event;
  if (!skipped_value_ && (event.op == Op::kAdd || event.op == Op::kCommit) && event.has_value &&
      event.round == skipped_commit_->round && !ValuesDiffer(event, *skipped_commit_)) {
    skipped_value_ = seen;
  }
}

void Excerpt::ExtendBranch(const Seen& seen) {
  const Event& event = seen.event;
  if (event.round < *fork_ || (event.op != Op::kAdd && event.op != Op::kCommit)) return;
  if (branch_.size() == kMaxBranchRounds && event.round > branch_.rbegin()->first) return;
  Step& step = branch_[event.round];
  std::optional<Seen>& first = event.op == Op::kAdd ? step.add : step.commit;
  if (!first) first = seen;
  if (branch_.size() > kMaxBranchRounds) branch_.erase(std::prev(branch_.end()));
}

// The lowest commit that builds on the fork, and the adds in between. One that names a wrong value
// would bring a second violation, so it is the last resort.
std::vector<Excerpt::Seen> Excerpt::PathToCommit() const {
  std::set<Round> descendants;
  const Step* end = nullptr;
  for (const auto& [round, step] : branch_) {
    if (!step.add || (round != fork_ && !descendants.contains(step.add->event.parent))) continue;
    descendants.insert(round);
    if (!step.commit) continue;
    const bool is_sound = !ValuesDiffer(step.add->event, step.commit->event);
    if (is_sound || end == nullptr) end = &step;
    if (is_sound) break;
  }
  if (end == nullptr) return {};
  std::vector<Seen> path = {*end->commit, *end->add};
  while (path.back().event.round != fork_)
    path.push_back(*branch_.at(path.back().event.parent).add);
  return path;
}

}  // namespace qtree::picture
