#include "report/culprits.h"

#include <algorithm>

namespace qtree::internal {
namespace {

constexpr Culprits::RuleSet FollowersDeeds() {
  Culprits::RuleSet rules = 0;
  for (int number = 0; number < kRuleCount; ++number) {
    const auto rule = static_cast<Rule>(number);
    if (TraitsOf(rule, {}).may_follow_leader) rules |= Culprits::SetOf(rule);
  }
  return rules;
}

// A read on too few answers misleads only the client.
bool MisleadsFollowers(const Finding& finding) {
  return finding.rule == Rule::kShortQuorum &&
         finding.witnesses.events[0].quorum_for() != QuorumFor::kRead;
}

Culprits::Charge ChargeOf(const Finding& finding) {
  Culprits::Charge charge = {finding.culprit, Culprits::SetOf(finding.rule)};
  if (finding.alibis.rival_log) charge.rules |= Culprits::kRivalLog;
  if (finding.alibis.early_answer) charge.rules |= Culprits::kEarlyAnswer;
  if (finding.rule == Rule::kApplyUncommitted &&
      finding.witnesses.events[0].kind() != Kind::kSnapshot)
    charge.rules |= Culprits::kRanDeadEntry;
  return charge;
}

}  // namespace

bool ShowsFork(const Finding& finding) {
  if (!finding.proven || !TraitsOf(finding.rule, {}).shows_fork) return false;
  if (finding.rule != Rule::kDuplicateRound) return true;
  // Strict mode also refuses a plain repeat.
  const Event& first = finding.witnesses.events[0];
  const Event& second = finding.witnesses.events[1];
  return (first.op == Op::kAdd && first.parent != second.parent) ||
         (first.has_value && second.has_value && first.value != second.value);
}

Culprits::RuleSet Culprits::PardonedBy(Rule rule) {
  // The second add of a round is not kept, and may have released a lock.
  if (rule == Rule::kDuplicateRound) return FollowersDeeds() | SetOf(Rule::kBrokeLock);
  // A replica that forgot a later leader can confirm a deposed one's read.
  if (rule == Rule::kForgotAck) return SetOf(Rule::kStaleReply);
  const bool is_leaders_fault =
      rule == Rule::kSkippedCommit || rule == Rule::kTwoLeaders || rule == Rule::kUnsafeChange;
  return is_leaders_fault ? FollowersDeeds() : 0;
}

// The incident may have had any pardon, so only a replica's own step convicts it.
Culprits Culprits::Alone(const Finding& finding) {
  Culprits alone;
  alone.Add(finding);
  alone.pardoned |= PardonedBy(Rule::kDuplicateRound) | SetOf(Rule::kForgotAck);
  return alone;
}

void Culprits::Add(const Finding& finding) {
  if (finding.culprit != 0) Add(ChargeOf(finding));
  pardoned |= PardonedBy(finding.rule);
  if (finding.alibis.rival_leader || MisleadsFollowers(finding)) pardoned |= FollowersDeeds();
  const auto witnesses = finding.witnesses.all();
  if (finding.rule != Rule::kWrongValue ||
      std::ranges::count(witnesses, Kind::kApply, &Event::kind) != 0) {
    return;
  }
  // The adds and commits themselves disagree. Within one round, such an add may release a lock.
  pardoned |= SetOf(Rule::kWrongValue);
  if (witnesses.front().round == witnesses.back().round) pardoned |= SetOf(Rule::kBrokeLock);
}

void Culprits::Add(const Culprits& other) {
  for (const Charge& charge : other.charges) Add(charge);
  pardoned |= other.pardoned;
}

void Culprits::Add(const Charge& charge) {
  const auto known = std::ranges::find(charges, charge.source, &Charge::source);
  if (known != charges.end()) {
    known->rules |= charge.rules;
  } else if (charges.size() < kMaxCharged) {
    charges.push_back(charge);
  }
}

Culprits::RuleSet Culprits::Standing(const Charge& charge) const {
  RuleSet cleared = pardoned | kRivalLog | kEarlyAnswer | kRanDeadEntry;
  // A replica whose log a bad leader replaced lacks what it had acknowledged for that reason.
  constexpr RuleSet kCut = SetOf(Rule::kTruncatedCommit);
  if ((pardoned & kCut) != 0 && (charge.rules & (kCut | kRivalLog)) != 0)
    cleared |= SetOf(Rule::kForgotAck);
  if ((charge.rules & kEarlyAnswer) != 0) cleared |= SetOf(Rule::kStaleReply);
  // A snapshot passes a dead branch on, from the replica that ran it to one that did not.
  const auto ran_it = [](const Charge& each) { return (each.rules & kRanDeadEntry) != 0; };
  if (!ran_it(charge) && std::ranges::any_of(charges, ran_it))
    cleared |= SetOf(Rule::kApplyUncommitted) | SetOf(Rule::kApplyGap);
  return charge.rules & ~cleared;
}

bool Culprits::Convicts(SourceId source, RuleSet under) const {
  const auto charge = std::ranges::find(charges, source, &Charge::source);
  return charge != charges.end() && (Standing(*charge) & under) != 0;
}

std::vector<SourceId> Culprits::All() const {
  std::vector<SourceId> all;
  for (const Charge& charge : charges) {
    if (Standing(charge) != 0) all.push_back(charge.source);
  }
  return all;
}

}  // namespace qtree::internal
