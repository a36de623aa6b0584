#include "picture/shrink.h"

#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <tuple>
#include <utility>

#include "formats/jsonl/writer.h"
#include "io/text.h"
#include "picture/excerpt.h"
#include "picture/reread.h"
#include "picture/spool.h"
#include "qtree/checker.h"

namespace qtree::picture {
namespace {

Report CheckAgain(const Shrunk& shrunk, bool strict) {
  Checker checker({.protocol = shrunk.violation.protocol,
                   .complete = !shrunk.violation.proven,
                   .strict = strict});
  std::uint64_t line = 0;
  for (const auto& [event, source] : shrunk.events) {
    checker.Check(event.From(source.empty() ? 0 : checker.Source(source)).At(++line));
  }
  return checker.Finish();
}

bool AccusesOthers(const Shrunk& shrunk, bool strict) {
  return std::ranges::any_of(CheckAgain(shrunk, strict).incidents, [&](const Incident& incident) {
    return !std::ranges::includes(shrunk.violation.culprits, incident.culprits);
  });
}

// Where a check of the small trace lists the violation, from 0.
std::optional<std::size_t> PlaceInReport(const Shrunk& shrunk, bool strict) {
  const Report report = CheckAgain(shrunk, strict);
  for (std::size_t place = 0; place < report.violations.size(); ++place) {
    if (SameViolation(report.violations[place], shrunk.violation)) return place;
  }
  return std::nullopt;
}

// The same events may show a second violation, and several files have no one order. So if the order
// of arrival lists another violation first, others are tried.
bool Arrange(Shrunk& shrunk, bool strict) {
  if (PlaceInReport(shrunk, strict) == 0U) return true;
  constexpr std::size_t kMaxEventsToPermute = 6;
  const auto rank = [](const Witness& witness) {
    const Event& event = witness.event;
    return std::tuple<Kind, Round, std::uint64_t>(event.kind(), event.round, event.position);
  };
  std::ranges::sort(shrunk.events, {}, rank);
  do {
    if (PlaceInReport(shrunk, strict) == 0U) return true;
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
    throw io::InputError(fmt::format("nothing to shrink: the trace is {}, with no violation in {}",
                                     Name(report.verdict),
                                     io::Counted(report.counters.events, "event")));
  }

  const Violation& violation = report.violations.front();
  Excerpt excerpt(violation);
  if (spool) {
    spool->Replay(excerpt);
  } else {
    Reread(options, excerpt);
  }
  Shrunk shrunk = {violation, report.counters.events, excerpt.Events()};
  if (violation.rule == Rule::kLogDiverged && !violation.proven) {
    // The adds of its two rounds are gone. A base excuses that, and not the violation.
    shrunk.events.insert(shrunk.events.begin(), {Event::Base().InGroup(violation.group), ""});
  }
  shrunk.accuses_others = AccusesOthers(shrunk, options.strict);
  if (Shrunk arranged = shrunk; Arrange(arranged, options.strict)) return arranged;
  if (!PlaceInReport(shrunk, options.strict)) {
    throw io::InputError(fmt::format(
        "found no small trace that shows this {}. The input may have changed while it was "
        "read, or the proof may span more than {}",
        Name(violation.rule), io::Counted(kMaxBranchRounds, "round")));
  }
  shrunk.comes_first = false;
  return shrunk;
}

void WriteShrunk(const Shrunk& shrunk, const std::string& path) {
  formats::JsonlWriter writer(path);
  writer.value_texts = shrunk.violation.value_texts;
  const Protocol protocol = shrunk.violation.protocol;
  if (protocol == Protocol::kRaft && shrunk.events.front().event.indexed()) {
    writer.StartIndexed(protocol);
  } else {
    writer.Start(protocol);
  }
  if (shrunk.violation.proven) writer.MarkPartial();
  for (const auto& [event, source] : shrunk.events) {
    const Event named = event.From(source.empty() ? 0 : writer.Source(source));
    writer.Accept({&named, 1});
  }
  writer.Close();
}

bool SameViolation(const Violation& found, const Violation& original) {
  const auto is_original = [&](const Witness& witness) {
    return Completes(original, witness.event) ||
           std::ranges::any_of(original.witnesses, [&](const Witness& known) {
             return SameDeed(known.event, witness.event, original.protocol);
           });
  };
  return std::tie(found.rule, found.group, found.instance, found.proven) ==
             std::tie(original.rule, original.group, original.instance, original.proven) &&
         std::ranges::all_of(found.witnesses, is_original);
}

}  // namespace qtree::picture
