#include "restarts/oracle.h"

#include <algorithm>
#include <set>

#include "base/concat.h"
#include "core/harness.h"
#include "core/reference.h"

namespace qtree::test::restarts {
namespace {

using internal::Concat;
using internal::Incidents;

// The reference looks at every pair of events.
constexpr std::size_t kMaxEventsForReference = 300;

std::string FindUnshared(const Report& report, const Report& unlimited) {
  std::set<TreeId> broken;
  for (const Violation& found : unlimited.violations) broken.emplace(found.group, found.instance);
  for (const Violation& found : report.violations) {
    if (!broken.contains({found.group, found.instance})) return "a false alarm: " + Explain(found);
  }
  return "";
}

std::string FindBetterVerdict(Verdict verdict, Verdict truth, const char* whose) {
  if (verdict == truth || verdict == Verdict::kInconclusive) return "";
  return Concat("the verdict is ", Name(verdict), ", and ", whose, " is ", Name(truth));
}

}  // namespace

std::string FindWrongVerdict(const Report& report, std::span<const Event> events,
                             const Options& options) {
  const Report unlimited = CheckAll(events, options);
  std::string wrong = FindUnshared(report, unlimited);
  if (wrong.empty()) {
    wrong = FindBetterVerdict(report.verdict, unlimited.verdict, "the unlimited run's");
  }
  if (wrong.empty() && events.size() <= kMaxEventsForReference) {
    wrong = FindBetterVerdict(report.verdict, Judge(events, options).verdict, "the reference's");
  }
  if (!wrong.empty() || report.counters.lost != 0) return wrong;
  if (report.counters.events != events.size()) {
    return Concat("it counts no loss, and ", report.counters.events, " events of ", events.size());
  }
  if (report.counters.unchecked == 0 && unlimited.counters.unchecked == 0 &&
      report.verdict != unlimited.verdict) {
    return Concat("it is inconclusive for no reason; the unlimited run is ",
                  Name(unlimited.verdict));
  }
  return "";
}

std::string FindFalseAlarm(const Report& report, std::span<const Event> events,
                           const Options& options) {
  return report.violations.empty() ? "" : FindUnshared(report, CheckAll(events, options));
}

std::string FindUndone(const Knowledge& stored, const Knowledge& restored) {
  if (restored.counters.events < stored.counters.events) return "stored events are gone";
  if (restored.counters.lost < stored.counters.lost) return "a stored loss is gone";
  if (!std::ranges::equal(stored.findings.by_rule, restored.findings.by_rule, std::less_equal()) ||
      restored.findings.listed.size() < stored.findings.listed.size()) {
    return "a stored violation is gone";
  }
  for (const Incidents::Record& old : stored.findings.incidents.records) {
    const auto holds_old = [&](const Incidents::Record& record) {
      return record.first.group == old.first.group && record.begin <= old.begin &&
             record.end >= old.end && record.findings >= old.findings;
    };
    if (std::ranges::none_of(restored.findings.incidents.records, holds_old)) {
      return Concat("a stored incident of group ", old.first.group, " is gone");
    }
  }
  if (stored.is_final && restored.findings.by_rule != stored.findings.by_rule) {
    return "a stored violation is counted twice";
  }
  return "";
}

}  // namespace qtree::test::restarts
