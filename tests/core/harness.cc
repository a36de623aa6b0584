#include "core/harness.h"

#include <algorithm>
#include <cstdlib>
#include <set>
#include <sstream>

#include "core/reference.h"

namespace qtree::test {
namespace {

std::string Listing(std::span<const Event> events) {
  std::ostringstream text;
  for (const Event& event : events.first(std::min<std::size_t>(events.size(), 80))) {
    text << "\n  " << Name(event.op) << " g" << event.group << " i" << event.instance << " ("
         << event.round.major << "," << event.round.minor << ")";
    if (event.op == Op::kAdd)
      text << " <- (" << event.parent.major << "," << event.parent.minor << ")";
    if (event.has_value) text << " = " << event.value;
  }
  return text.str();
}

// A witness may leave out a value, and one rebuilt from a run may be any of several like events.
bool WasReported(const Event& witness, std::span<const Event> events) {
  return std::ranges::any_of(events, [&](const Event& event) {
    return event.op == witness.op && event.group == witness.group &&
           (event.instance == witness.instance || event.op == Op::kLead) &&
           event.round == witness.round && event.parent == witness.parent &&
           (!witness.has_value || (event.has_value && event.value == witness.value)) &&
           (witness.position == 0 || witness.position == event.position);
  });
}

std::string Disagreement(const Report& report, std::span<const Event> events,
                         const Options& options) {
  const Judgement expected = Judge(events, options);
  const bool exact = report.counters.unchecked == 0;
  if (report.verdict != expected.verdict && (exact || report.verdict != Verdict::kInconclusive)) {
    return "expected " + std::string(Name(expected.verdict)) + ", got " +
           std::string(Name(report.verdict)) +
           (report.violations.empty() ? "" : "\n" + Explain(report.violations[0]));
  }
  if (report.counters.events != events.size()) return "the count of events is wrong";
  if (exact && expected.broken.empty() &&
      expected.has_absence != (report.counters.unresolved > 0)) {
    return "the count of obligations is wrong";
  }
  std::set<TreeId> reported;
  for (const Violation& violation : report.violations) {
    const auto tree = expected.broken.find({violation.group, violation.instance});
    if (tree == expected.broken.end() || !tree->second.contains(violation.rule)) {
      return "untrue: " + Explain(violation);
    }
    for (const Witness& witness : violation.witnesses) {
      if (!WasReported(witness.event, events)) return "invented witness: " + Explain(violation);
    }
    reported.insert(tree->first);
  }
  if (exact && reported.size() != expected.broken.size()) return "a broken tree is not reported";
  return "";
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

testing::AssertionResult AgreesWithReference(const Report& report, std::span<const Event> events,
                                             const Options& options) {
  const std::string problem = Disagreement(report, events, options);
  if (problem.empty()) return testing::AssertionSuccess();
  return testing::AssertionFailure()
         << Name(options.protocol) << (options.strict ? " strict" : "")
         << (options.complete ? " complete: " : " partial: ") << problem << Listing(events);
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
