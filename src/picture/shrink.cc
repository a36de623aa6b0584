#include "picture/shrink.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>
#include <tuple>
#include <utility>

#include "picture/excerpt.h"
#include "picture/reread.h"
#include "picture/spool.h"
#include "picture/tree_record.h"
#include "qtree/checker.h"
#include "trace/jsonl_writer.h"
#include "trace/text.h"

namespace qtree::picture {
namespace {

bool ComesFirst(const Shrunk& shrunk, bool strict) {
  Checker checker({.protocol = shrunk.violation.protocol,
                   .complete = !shrunk.violation.proven,
                   .strict = strict});
  std::uint64_t line = 0;
  for (const auto& [event, source] : shrunk.events) {
    checker.Check(event.From(source.empty() ? 0 : checker.Source(source)).At(++line));
  }
  const Report report = checker.Finish();
  return !report.violations.empty() && SameViolation(report.violations.front(), shrunk.violation);
}

// The same events may show a second violation, and several files have no one order. So if the order
// of arrival lists another violation first, others are tried.
bool Arrange(Shrunk& shrunk, bool strict) {
  if (ComesFirst(shrunk, strict)) return true;
  constexpr std::size_t kMaxEventsToPermute = 6;
  const auto rank = [](const Witness& witness) {
    const Event& event = witness.event;
    return std::tuple<Op, Round, std::uint64_t>(event.op, event.round, event.position);
  };
  std::ranges::sort(shrunk.events, {}, rank);
  do {
    if (ComesFirst(shrunk, strict)) return true;
  } while (shrunk.events.size() <= kMaxEventsToPermute &&
           std::ranges::next_permutation(shrunk.events, {}, rank).found);
  return false;
}

}  // namespace

Shrunk Shrink(trace::CheckOptions options) {
  std::optional<Spool> spool;
  if (!CanReread(options.read)) options.watcher = &spool.emplace();
  const Report report = trace::CheckTraces(options).report;
  if (report.violations.empty()) {
    throw trace::InputError(
        fmt::format("nothing to shrink: the trace is {}, with no violation in {}",
                    Name(report.verdict), trace::Counted(report.counters.events, "event")));
  }

  const Violation& violation = report.violations.front();
  Excerpt excerpt(violation);
  if (spool) {
    spool->Replay(excerpt);
  } else {
    Reread(options, excerpt);
  }
  Shrunk shrunk = {violation, report.counters.events, excerpt.Events()};
  if (!Arrange(shrunk, options.strict)) {
    throw trace::InputError(fmt::format(
        "found no small trace that shows this {} first. The input may have changed while it was "
        "read, or the proof may span more than {}",
        Name(violation.rule), trace::Counted(kMaxBranchRounds, "round")));
  }
  return shrunk;
}

void WriteShrunk(const Shrunk& shrunk, const std::string& path) {
  trace::JsonlWriter writer(path);
  writer.Start(shrunk.violation.protocol);
  if (shrunk.violation.proven) writer.MarkPartial();
  for (const auto& [event, source] : shrunk.events) {
    const Event named = event.From(source.empty() ? 0 : writer.Source(source));
    writer.Accept({&named, 1});
  }
  writer.Close();
}

bool SameViolation(const Violation& a, const Violation& b) {
  const auto alike = [&](const Witness& x, const Witness& y) {
    return x.event.op == y.event.op &&
           RoundOf(x.event, a.protocol) == RoundOf(y.event, a.protocol) &&
           (x.event.op != Op::kAdd || x.event.parent == y.event.parent) &&
           !ValuesDiffer(x.event, y.event);
  };
  const auto covers = [&](const Violation& one, const Violation& other) {
    return std::ranges::all_of(other.witnesses, [&](const Witness& y) {
      return std::ranges::any_of(one.witnesses, [&](const Witness& x) { return alike(x, y); });
    });
  };
  return std::tie(a.rule, a.group, a.instance, a.proven) ==
             std::tie(b.rule, b.group, b.instance, b.proven) &&
         covers(a, b) && covers(b, a);
}

}  // namespace qtree::picture
