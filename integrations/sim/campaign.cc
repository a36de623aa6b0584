#include "sim/campaign.h"

#include <algorithm>
#include <array>
#include <set>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "check/shard.h"
#include "qtree/checker.h"

namespace qtree::sim {
namespace {

// Bounds the list when the user asks for no limit.
constexpr std::size_t kMaxListedViolations = 100'000;
constexpr std::string_view kRivalHistories = "rival-histories";

template <typename T>
void MoveUpTo(std::size_t limit, std::vector<T>& from, std::vector<T>& to) {
  for (T& item : from) {
    if (to.size() < limit) to.push_back(std::move(item));
  }
}

std::set<std::string> CulpritsIn(const Report& report) {
  std::set<std::string> culprits;
  for (const Incident& incident : report.incidents) {
    culprits.insert(incident.culprits.begin(), incident.culprits.end());
  }
  for (const Violation& violation : report.violations) culprits.insert(violation.at_fault);
  culprits.erase("");
  return culprits;
}

bool ConvictsItself(Protocol protocol, const Execution& execution, SourceId replica) {
  Checker checker({.protocol = protocol, .complete = false, .max_violations = 0});
  const SourceId source = checker.Source(SourceName(replica));
  for (const Event& event : execution.events) {
    if (event.source == replica) checker.Check(event.From(source));
  }
  return !CulpritsIn(checker.Finish()).empty();
}

Watch WatchTogether(Protocol protocol, const Execution& execution) {
  std::size_t event_index = 0;
  Watch watch;
  const auto note_alarm = [&](const Violation& violation) {
    if (!watch.alarm) watch.alarm = {violation.rule, event_index};
  };
  Checker checker({.protocol = protocol,
                   .on_violation = note_alarm,
                   .complete = execution.complete,
                   .max_violations = 0});  // Any of them may name a culprit.
  std::array<SourceId, kMaxNodes + 1> sources = {};
  for (SourceId source = 1; source < sources.size(); ++source) {
    sources[source] = checker.Source(SourceName(source));
  }
  for (const Event& event : execution.events) {
    checker.Check(event.From(sources[event.source]));
    ++event_index;
  }
  watch.reports.push_back(checker.Finish());
  return watch;
}

Report WorstOf(Watch& watch) {
  if (watch.lost_alarm) watch.reports.push_back(*std::move(watch.lost_alarm));
  return std::move(*std::ranges::max_element(watch.reports, {}, [](const Report& report) {
    return std::pair(report.verdict == Verdict::kViolated, report.verdict != Verdict::kSafe);
  }));
}

}  // namespace

void Campaign::Judge(const Execution& execution) {
  Watch watch = monitors_ == Monitors::kOne ? WatchTogether(protocol_, execution)
                                            : WatchApart(protocol_, execution, monitors_);
  const std::optional<Alarm> alarm = watch.alarm;
  for (const Event& event : execution.events) {
    if (event.source != 0) sources_.set(event.source);
  }
  ScoreCulprits(execution, watch);
  Report run = WorstOf(watch);
  const bool is_safe = run.verdict == Verdict::kSafe;
  Merge(std::move(run));
  stats_ += execution.stats;

  ++score_.runs;
  if (alarm) {
    ++score_.flagged;
    ++score_.first_alarms[alarm->rule];
    if (!score_.first_flagged_seed) score_.first_flagged_seed = execution.seed;
  }
  if (execution.divergence) {
    ++score_.diverged;
    if (!alarm) ++score_.diverged_unflagged;
    if (is_safe) ++score_.diverged_safe;
    if (watch.was_slow) ++score_.diverged_slow;
    if (watch.lost_the_proof && monitors_ == Monitors::kEmbedded) ++score_.diverged_lost;
    if (alarm && alarm->event_index < execution.divergence->events_before) {
      ++score_.alarm_came_first;
    }
  }
}

void Campaign::ScoreCulprits(const Execution& execution, const Watch& watch) {
  std::set<std::string> culprits;
  for (const Report& report : watch.reports) culprits.merge(CulpritsIn(report));
  if (!execution.acted_in.empty()) {
    ++score_.acted;
    if (watch.alarm) ++score_.acted_flagged;
    const SourceId first = execution.acted_in.front();
    if (culprits.contains(SourceName(first)) && ConvictsItself(protocol_, execution, first)) {
      ++score_.named_alone;
    }
    const std::size_t named = culprits.size();
    for (const SourceId source : execution.acted_in) culprits.erase(SourceName(source));
    if (culprits.size() < named) ++score_.named;
  }
  if (culprits.empty()) return;
  ++score_.misnamed;
  if (!score_.first_misnamed_seed) score_.first_misnamed_seed = execution.seed;
}

void Campaign::Merge(Report run) {
  if (run.counters.events == 0) return;  // It leaves no mark on a trace either.
  Counters& total = report_.counters;
  const bool is_first = total.events == 0;
  if (is_first || report_.verdict == Verdict::kSafe || run.verdict == Verdict::kViolated) {
    report_.verdict = run.verdict;
  }
  total.events += run.counters.events;
  total.invalid += run.counters.invalid;
  total.unchecked += run.counters.unchecked;
  total.unresolved += run.counters.unresolved;
  total.violations += run.counters.violations;
  total.incidents += run.counters.incidents;
  for (const auto& [rule, count] : run.counters.violations_by_rule) {
    total.violations_by_rule[rule] += count;
  }
  if (report_.first_invalid.empty()) report_.first_invalid = std::move(run.first_invalid);

  const std::size_t limit = max_violations_ == 0 ? kMaxListedViolations : max_violations_;
  MoveUpTo(limit, run.violations, report_.violations);
  MoveUpTo(limit, run.incidents, report_.incidents);
  MoveUpTo(internal::Survey::kMaxWaiting, run.waiting, report_.waiting);

  Coverage& coverage = report_.coverage;
  for (const auto& [kind, count] : run.coverage.events_by_kind) {
    coverage.events_by_kind[kind] += count;
  }
  coverage.groups += run.coverage.groups;
  coverage.sources = sources_.count();
  MergeNotices(run.notices, is_first);
}

// A notice of what is lacking holds only if every run has it. One run with rival histories is
// enough.
void Campaign::MergeNotices(const std::vector<Notice>& of_run, bool is_first) {
  std::vector<Notice>& notices = report_.notices;
  if (is_first) notices = of_run;
  const auto has = [](const std::vector<Notice>& list, const Notice& notice) {
    return std::ranges::count(list, notice.kind, &Notice::kind) > 0;
  };
  std::erase_if(notices, [&](const Notice& notice) {
    if (notice.kind == "one-source") return report_.coverage.sources > 1;
    return notice.kind != kRivalHistories && !has(of_run, notice);
  });
  for (const Notice& notice : of_run) {
    if (notice.kind == kRivalHistories && !has(notices, notice)) notices.push_back(notice);
  }
  if (report_.verdict == Verdict::kViolated) notices.clear();
}

}  // namespace qtree::sim
