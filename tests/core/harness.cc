#include "core/harness.h"

#include <algorithm>
#include <cstdlib>
#include <map>
#include <set>
#include <sstream>
#include <vector>

#include "base/model.h"
#include "core/reference.h"

namespace qtree::test {
namespace {

std::ostream& operator<<(std::ostream& text, Round round) {
  return text << "(" << round.major << "," << round.minor << ")";
}

std::string Listing(std::span<const Event> events, internal::Model model) {
  std::ostringstream text;
  for (const Event& event : events.first(std::min<std::size_t>(events.size(), 80))) {
    text << "\n  " << event.source << ": " << Name(event.kind()) << " g" << event.group << " i"
         << internal::InstanceOf(event, model) << " " << event.round;
    if (event.op == Op::kAdd || event.op == internal::kPairedOp) text << " <- " << event.parent;
    if (event.has_value) text << " = " << event.value;
    if (model == internal::Model::kLog && event.indexed()) text << " indexed";
  }
  return text.str();
}

// A witness may leave out a value, an `after` or a `last`, and one rebuilt from a run may be any of
// several like events. An add may have its parent or value from another add of the round.
bool WasReported(const Event& witness, std::span<const Event> events, internal::Model model) {
  bool has_event = false;
  bool has_parent = witness.op != Op::kAdd;
  bool has_value = !witness.has_value;
  for (const Event& event : events) {
    // A decree's reply stands for an apply.
    const bool stands_in = model != internal::Model::kLog && event.kind() == Kind::kReply;
    if ((event.kind() != witness.kind() && !(stands_in && witness.kind() == Kind::kApply)) ||
        event.group != witness.group || (event.round != witness.round && !stands_in) ||
        (internal::InstanceOf(event, model) != internal::InstanceOf(witness, model) &&
         event.op != Op::kLead)) {
      continue;
    }
    const bool in_place = witness.position == 0 ||
                          (witness.position == event.position && witness.source == event.source);
    has_parent |= event.parent == witness.parent;
    has_value |=
        (in_place || event.op == Op::kAdd) && event.has_value && event.value == witness.value;
    has_event |= in_place && (!witness.after() || witness.after() == event.after()) &&
                 (!witness.last() || witness.last() == event.last());
  }
  return has_event && has_parent && has_value;
}

// Some rules also rest on the trunk, the order of lines, or the value of a commit's add.
bool WitnessesSuffice(const Violation& violation, Options options) {
  const bool is_log = internal::ModelOf(options.protocol) == internal::Model::kLog;
  if (!violation.proven || options.strict || violation.rule == Rule::kApplyUncommitted ||
      (violation.rule == Rule::kSkippedCommit && !is_log) || violation.rule == Rule::kBrokeLock) {
    return true;
  }
  std::vector<Event> events;
  events.reserve(violation.witnesses.size());
  for (const auto& [event, source] : violation.witnesses) {
    events.push_back(is_log ? event.Indexed() : event);
  }
  options.complete = false;
  return Judge(events, options)
      .broken[{violation.group, violation.instance}]
      .contains(violation.rule);
}

// Other rules may hide behind an earlier violation in their tree.
bool MustBeReported(Rule rule, const std::set<Rule>& broken) {
  if (rule == Rule::kApplyGap) return !broken.contains(Rule::kDuplicateRound);
  // Only the first of two adds, values or votes in a round is kept.
  if (rule == Rule::kBrokeLock) {
    return !broken.contains(Rule::kDuplicateRound) && !broken.contains(Rule::kWrongValue) &&
           !broken.contains(Rule::kDoubleVote);
  }
  return rule >= Rule::kTwoLeaders;
}

// Nobody is convicted but as the rules say. Whoever is charged with its own step is, and whoever
// may have followed a bad leader is not.
std::string WrongCulprit(const Report& report, Judgement expected) {
  constexpr Rule kOwnSteps[] = {Rule::kShortQuorum, Rule::kUnsafeChange, Rule::kDoubleVote};
  constexpr Rule kLeadersFaults[] = {Rule::kSkippedCommit, Rule::kDuplicateRound, Rule::kTwoLeaders,
                                     Rule::kUnsafeChange};
  std::set<std::pair<std::uint64_t, std::string>> named;
  for (const Incident& incident : report.incidents) {
    const auto& rules = incident.violations_by_rule;
    const bool has_bad_leader =
        std::ranges::any_of(kLeadersFaults, [&](Rule rule) { return rules.contains(rule); });
    for (const std::string& culprit : incident.culprits) {
      named.emplace(incident.first.group, culprit);
      const bool is_charged =
          std::ranges::any_of(expected.charges[incident.first.group], [&](const auto& charge) {
            const auto [rule, source] = charge;
            const bool stands = !has_bad_leader || std::ranges::count(kOwnSteps, rule) != 0 ||
                                rule == Rule::kForgotAck || rule == Rule::kBrokeLock;
            return std::to_string(source) == culprit && rules.contains(rule) && stands;
          });
      if (!is_charged) return "false accusation of " + culprit + ": " + Explain(incident);
    }
  }
  for (const Violation& violation : report.violations) {
    if (!violation.at_fault.empty() &&
        std::ranges::count(violation.culprits, violation.at_fault) == 0)
      return "at fault, but no culprit: " + Explain(violation);
  }
  for (const auto& [group, charges] : expected.charges) {
    for (const auto& [rule, source] : charges) {
      if (std::ranges::count(kOwnSteps, rule) != 0 &&
          !named.contains({group, std::to_string(source)}))
        return std::to_string(source) + " is not named for " + std::string(Name(rule));
    }
  }
  return "";
}

std::string Disagreement(const Report& report, std::span<const Event> events,
                         const Options& options, Room room) {
  const Judgement expected = Judge(events, options);
  const bool exact = room == Room::kPlenty || report.counters.unchecked == 0;
  if (report.verdict != expected.verdict && (exact || report.verdict != Verdict::kInconclusive)) {
    return "expected " + std::string(Name(expected.verdict)) + ", got " +
           std::string(Name(report.verdict)) +
           (report.violations.empty() ? "" : "\n" + Explain(report.violations[0]));
  }
  if (exact && expected.broken.empty() &&
      expected.reset_in_doubt != (report.counters.unchecked > 0)) {
    return "the count of unchecked events is wrong";
  }
  if (report.counters.events != events.size()) return "the count of events is wrong";
  if (exact && expected.broken.empty() &&
      expected.has_absence != (report.counters.unresolved > 0)) {
    return "the count of obligations is wrong";
  }
  std::map<TreeId, std::set<Rule>> reported;
  for (const Violation& violation : report.violations) {
    const auto tree = expected.broken.find({violation.group, violation.instance});
    if (tree == expected.broken.end() || !tree->second.contains(violation.rule)) {
      return "untrue: " + Explain(violation);
    }
    for (const Witness& witness : violation.witnesses) {
      if (!WasReported(witness.event, events, internal::ModelOf(options.protocol))) {
        return "invented witness: " + Explain(violation);
      }
    }
    if (!WitnessesSuffice(violation, options)) return "weak witnesses: " + Explain(violation);
    reported[tree->first].insert(violation.rule);
  }
  if (!exact) return "";
  if (reported.size() != expected.broken.size()) return "a broken tree is not reported";
  for (const auto& [tree, rules] : expected.broken) {
    for (const Rule rule : rules) {
      if (MustBeReported(rule, rules) && !reported[tree].contains(rule)) {
        return std::string(Name(rule)) + " is not reported";
      }
    }
  }
  return report.incidents.size() == report.counters.incidents ? WrongCulprit(report, expected) : "";
}

Event Steady(Protocol protocol, std::uint64_t index, Event event) {
  if (protocol != Protocol::kRaft) {
    event.round = event.op == Op::kApply ? kRoot : Round{2, 1};
    return event.InInstance(index);
  }
  event.round = {2, index};
  if (event.op == Op::kAdd && index > 1) event.parent = {2, index - 1};
  return event;
}

}  // namespace

std::uint64_t Scaled(std::uint64_t count) {
  const char* const percent = std::getenv("QTREE_TEST_EFFORT");
  return percent == nullptr ? count : std::max(1ULL, count * std::stoull(percent) / 100);
}

Report CheckAll(std::span<const Event> events, Options options) {
  options.max_violations = 0;
  Checker checker(std::move(options));
  checker.Check(events);
  return checker.Finish();
}

void ExpectSameVerdictAndCounts(const Report& report, const Report& expected) {
  EXPECT_EQ(report.verdict, expected.verdict);
  EXPECT_EQ(report.counters.events, expected.counters.events);
  EXPECT_EQ(report.counters.unresolved, expected.counters.unresolved);
  EXPECT_EQ(report.counters.unchecked, expected.counters.unchecked);
  EXPECT_EQ(report.counters.violations_by_rule, expected.counters.violations_by_rule);
  EXPECT_EQ(report.coverage.events_by_kind, expected.coverage.events_by_kind);
  EXPECT_EQ(report.coverage.sources, expected.coverage.sources);
  EXPECT_EQ(report.notices.size(), expected.notices.size());
}

testing::AssertionResult AgreesWithReference(const Report& report, std::span<const Event> events,
                                             const Options& options, Room room) {
  const std::string problem = Disagreement(report, events, options, room);
  if (problem.empty()) return testing::AssertionSuccess();
  return testing::AssertionFailure() << Name(options.protocol) << (options.strict ? " strict" : "")
                                     << (options.complete ? " complete: " : " partial: ") << problem
                                     << Listing(events, internal::ModelOf(options.protocol));
}

Event SteadyAdd(Protocol protocol, std::uint64_t index) {
  return Steady(protocol, index, Event::Add(kRoot, kRoot, index * 7));
}

Event SteadyCommit(Protocol protocol, std::uint64_t index) {
  return Steady(protocol, index, Event::Commit(kRoot));
}

Event SteadyApply(Protocol protocol, std::uint64_t index) {
  return Steady(protocol, index, Event::Apply(kRoot, index * 7));
}

}  // namespace qtree::test
