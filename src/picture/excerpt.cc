#include "picture/excerpt.h"

#include <algorithm>
#include <iterator>
#include <set>
#include <utility>

#include "formats/event_parts.h"
#include "trees/deeds.h"

namespace qtree::picture {
namespace {

using trees::CitedBy;
using trees::ParentOf;
using trees::RoundOf;
using trees::ValuesDiffer;

// What a reply is short for, and may come back as among witnesses.
bool IsBareApply(const Event& event) {
  return (event.op == Op::kApply || event.kind() == Kind::kReply) && !event.has_value;
}

bool IsReplyOrBareApply(const Event& event) {
  return event.kind() == Kind::kReply || IsBareApply(event);
}

}  // namespace

bool SameDeed(const Event& a, const Event& b, Protocol protocol) {
  if (RoundOf(a, protocol) != RoundOf(b, protocol)) return false;
  if (a.kind() == Kind::kReply || b.kind() == Kind::kReply) {
    const internal::Model model = internal::ModelOf(protocol);
    if (internal::InstanceOf(a, model) != internal::InstanceOf(b, model)) return false;
    if (IsBareApply(a) || IsBareApply(b)) return IsReplyOrBareApply(a) && IsReplyOrBareApply(b);
    return a.kind() == b.kind() && a.began() == b.began() && a.ended() == b.ended();
  }
  if (a.kind() != b.kind()) return false;
  if (formats::HasDetails(a.kind()) && a.parent != b.parent) return false;
  const bool cite_alike = !CitedBy(a) || !CitedBy(b) || CitedBy(a) == CitedBy(b);
  return cite_alike && (!a.has_value || !b.has_value || a.value == b.value);
}

bool Completes(const Violation& violation, const Event& commit) {
  if (violation.rule != Rule::kSkippedCommit || violation.witnesses.size() != 1) return false;
  const Event& add = violation.witnesses.front().event;
  return commit.op == Op::kCommit && add.parent < commit.round && commit.round < add.round;
}

Excerpt::Excerpt(Violation violation)
    : violation_(std::move(violation)), witnesses_(violation_.witnesses.size()) {
  const bool by_value = internal::ModelOf(violation_.protocol) == internal::Model::kFastDecree;
  for (const auto& [event, source] : violation_.witnesses) {
    if (event.op != Op::kAdd) continue;
    if (violation_.rule == Rule::kApplyUncommitted) fork_ = event.round;
    if (violation_.rule == Rule::kSkippedCommit && (by_value || !ParentOf(event))) skipper_ = event;
    if (violation_.rule == Rule::kBrokeLock) skipper_ = event;
  }
}

void Excerpt::Accept(std::span<const Event> events) {
  const internal::Model model = internal::ModelOf(violation_.protocol);
  for (const Event& event : events) {
    ++arrivals_;
    if (event.group != violation_.group || ended_) continue;
    if (event.kind() == Kind::kReset) {
      ended_ = event.position > violation_.position;
      if (!ended_) Restart();
      continue;
    }
    indexed_ |= violation_.protocol == Protocol::kRaft && event.indexed();
    const bool of_whole_group = event.op == Op::kLead || event.kind() == Kind::kReply;
    if (internal::InstanceOf(event, model) != violation_.instance && !of_whole_group) continue;
    const Seen seen = {event, arrivals_};
    MatchWitness(seen);
    if (!skipped_commit_ && Completes(violation_, event)) skipped_commit_ = seen;
    if (fork_) ExtendBranch(seen);
  }
}

std::vector<Witness> Excerpt::Events() const {
  std::map<std::uint64_t, Event> by_arrival;
  const auto keep = [&](const std::optional<Seen>& seen) {
    if (seen) by_arrival[seen->arrival] = seen->event;
  };
  for (const auto& [itself, parent, value] : witnesses_) {
    keep(itself);
    if (itself && !ParentOf(itself->event)) keep(parent);
    if (itself && !itself->event.has_value) keep(value);
  }
  keep(skipped_commit_);
  for (const Seen& seen : PathToCommit()) by_arrival[seen.arrival] = seen.event;

  std::vector<Witness> events;
  for (const auto& [arrival, event] : by_arrival) {
    const auto name = names_.find(event.source);
    events.push_back(
        {indexed_ ? event.Indexed() : event, name != names_.end() ? name->second : ""});
  }
  return events;
}

void Excerpt::Restart() {
  indexed_ = false;
  std::ranges::fill(witnesses_, Support());
  skipped_commit_.reset();
  branch_.clear();
}

void Excerpt::MatchWitness(const Seen& seen) {
  bool is_taken = false;
  for (std::size_t index = 0; index < witnesses_.size(); ++index) {
    const Event& witness = violation_.witnesses[index].event;
    Support& support = witnesses_[index];
    MatchSupport(witness, seen, support);
    // One that was rebuilt from folded history has no position, and any event like it will do.
    const bool in_place = witness.position == 0 || witness.position == seen.event.position;
    const bool lacks_times = violation_.rule == Rule::kStaleReply && !seen.event.has_value;
    if (!is_taken && !support.itself && in_place && !lacks_times &&
        SameDeed(witness, seen.event, violation_.protocol)) {
      support.itself = seen;
      // One add may be on both sides of a disagreement; a repeat is always two events.
      is_taken = violation_.rule != Rule::kWrongValue;
    }
  }
}

void Excerpt::MatchSupport(const Event& witness, const Seen& seen, Support& support) const {
  const Event& event = seen.event;
  if (witness.op > Op::kCommit || event.op > witness.op || event.round != witness.round ||
      ValuesDiffer(event, witness)) {
    return;
  }
  if (!support.parent && ParentOf(witness) && ParentOf(witness) == ParentOf(event)) {
    support.parent = seen;
  }
  const bool gives_value = witness.op == Op::kAdd ? witness.has_value && event.has_value
                                                  : skipper_ && ValuesDiffer(event, *skipper_);
  if (!support.value && gives_value) support.value = seen;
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
