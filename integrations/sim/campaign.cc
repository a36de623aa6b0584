#include "sim/campaign.h"

#include <array>
#include <utility>

#include "qtree/checker.h"

namespace qtree::sim {
namespace {

// Bounds the list when the user asks for no limit.
constexpr std::size_t kMaxListedViolations = 100'000;

struct Alarm {
  Rule rule;
  std::size_t event_index;
};

}  // namespace

void Campaign::Judge(const Execution& execution) {
  std::size_t event_index = 0;
  std::optional<Alarm> alarm;
  const auto note_alarm = [&](const Violation& violation) {
    if (!alarm) alarm = {violation.rule, event_index};
  };
  Checker checker({.protocol = protocol_,
                   .on_violation = note_alarm,
                   .complete = true,
                   .max_violations = max_violations_});
  std::array<SourceId, kMaxNodes + 1> sources = {};
  for (SourceId source = 1; source < sources.size(); ++source) {
    sources[source] = checker.Source(SourceName(source));
  }
  for (const Event& event : execution.events) {
    checker.Check(event.From(sources[event.source]));
    ++event_index;
  }
  Merge(checker.Finish());
  stats_ += execution.stats;

  ++score_.runs;
  if (alarm) {
    ++score_.flagged;
    ++score_.first_alarms[alarm->rule];
    if (!score_.first_flagged_seed) score_.first_flagged_seed = execution.events.front().group;
  }
  if (execution.divergence) {
    ++score_.diverged;
    if (!alarm) ++score_.diverged_unflagged;
    if (alarm && alarm->event_index < execution.divergence->events_before) {
      ++score_.alarm_came_first;
    }
  }
}

void Campaign::Merge(Report run) {
  if (run.counters.events == 0) return;  // It leaves no mark on a trace either.
  Counters& total = report_.counters;
  if (total.events == 0 || report_.verdict == Verdict::kSafe || run.verdict == Verdict::kViolated) {
    report_.verdict = run.verdict;
  }
  total.events += run.counters.events;
  total.invalid += run.counters.invalid;
  total.unchecked += run.counters.unchecked;
  total.unresolved += run.counters.unresolved;
  total.violations += run.counters.violations;
  for (const auto& [rule, count] : run.counters.violations_by_rule) {
    total.violations_by_rule[rule] += count;
  }
  if (report_.first_invalid.empty()) report_.first_invalid = std::move(run.first_invalid);

  const std::size_t limit = max_violations_ == 0 ? kMaxListedViolations : max_violations_;
  for (Violation& violation : run.violations) {
    if (report_.violations.size() < limit) report_.violations.push_back(std::move(violation));
  }
}

}  // namespace qtree::sim
