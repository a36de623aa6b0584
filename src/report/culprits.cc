#include "report/culprits.h"

#include <algorithm>

namespace qtree::internal {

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
  if (rule != Rule::kSkippedCommit && rule != Rule::kDuplicateRound) return 0;
  // The second add of a round is not kept, and may have released a lock.
  RuleSet rules = rule == Rule::kDuplicateRound ? SetOf(Rule::kBrokeLock) : 0;
  for (int number = 0; number < kRuleCount; ++number) {
    const auto each = static_cast<Rule>(number);
    if (TraitsOf(each, {}).may_follow_leader) rules |= SetOf(each);
  }
  return rules;
}

void Culprits::Add(const Finding& finding) {
  if (finding.culprit != 0) Add(Charge{finding.culprit, SetOf(finding.rule)});
  pardoned |= PardonedBy(finding.rule);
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

// A replica that cut its log for a leader lacks what it had acknowledged for the same reason.
Culprits::RuleSet Culprits::Standing(const Charge& charge) const {
  const bool was_told_to_cut = (charge.rules & pardoned & SetOf(Rule::kTruncatedCommit)) != 0;
  return charge.rules & ~pardoned & ~(was_told_to_cut ? SetOf(Rule::kForgotAck) : 0);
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
