#include "print/report.h"

#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <span>
#include <string_view>

#include "base/text.h"
#include "io/text.h"
#include "report/json.h"
#include "report/wording.h"

namespace qtree::print {
namespace {

using io::Counted;

std::optional<trace::Location> LocationOf(std::uint64_t position,
                                          const Presentation& presentation) {
  return presentation.locator != nullptr ? presentation.locator->Find(position) : std::nullopt;
}

internal::PlaceFields PlacesIn(const Presentation& presentation) {
  return [&presentation](std::uint64_t position) {
    std::string out;
    if (const auto location = LocationOf(position, presentation)) {
      io::AppendJsonString(out.append(R"(,"file":)"), location->file);
      out += fmt::format(R"(,"line":{})", location->line);
    }
    return out;
  };
}

// Of a violation or an incident.
std::string Block(const auto& finding, const Presentation& presentation) {
  const std::string text =
      internal::Explanation(finding, presentation.words, [&](std::uint64_t position) {
        return presentation.locator != nullptr ? presentation.locator->Describe(position) : "";
      });
  return Highlighted(text, Verdict::kViolated, presentation) + '\n';
}

std::string CoverageText(const Coverage& coverage) {
  std::string kinds;
  for (const auto& [kind, count] : internal::ShownKinds(coverage)) {
    std::string noun(kind == Kind::kMembers ? "change" : Name(kind));
    if (noun.ends_with('y') && count != 1) noun.replace(noun.size() - 1, 1, "ie");
    kinds += fmt::format("{}{}", kinds.empty() ? "" : ", ", Counted(count, noun));
  }
  return fmt::format("  Covered: {}; from {} in {}.\n", kinds,
                     Counted(coverage.sources, "named source"), Counted(coverage.groups, "group"));
}

std::string WaitingText(const Report& report, const Presentation& presentation) {
  std::string out;
  for (const Waiting& waiting : report.waiting) {
    const Event& event = waiting.witness.event;
    out +=
        "    " + internal::Testimony({presentation.protocol, presentation.words}, waiting.witness);
    if (report.coverage.groups > 1) out += fmt::format(" (group {})", event.group);
    if (LocationOf(event.position, presentation))
      out += "   " + presentation.locator->Describe(event.position);
    out += fmt::format("\n      needs {}\n", waiting.needs);
  }
  if (!out.empty() && report.counters.unresolved > report.waiting.size()) {
    out += fmt::format("    These are the oldest {}.\n", report.waiting.size());
  }
  return out;
}

std::string PeersText(const Report& report) {
  constexpr std::size_t kMaxLines = 32;
  const std::span all(report.peers);
  std::string out;
  for (const Peer& peer : all.first(std::min(all.size(), kMaxLines))) {
    out += fmt::format("  Peer {}, group {}: heard {} s ago; values {}.\n",
                       peer.name.empty() ? "(not named)" : internal::Printable(peer.name),
                       peer.group, peer.seconds_since_heard, ComparisonText(peer, report.protocol));
  }
  if (all.size() > kMaxLines) {
    out += fmt::format("    The JSON report has {} more.\n", all.size() - kMaxLines);
  }
  return out;
}

// What the verdict leaves open, and what to do about it.
std::string Caveats(const Report& report, const Presentation& presentation) {
  const Counters& counters = report.counters;
  std::string out;
  if (counters.events == 0 && counters.lost == 0 && counters.invalid == 0) {
    out += "  There was nothing to check. Make sure that the replicas report their events.\n";
  }
  if (counters.unresolved > 0 && report.verdict == Verdict::kInconclusive) {
    out += fmt::format("  Unresolved: {} still waiting for an add or a commit.\n{}    {}\n",
                       Counted(counters.unresolved, "event"), WaitingText(report, presentation),
                       presentation.unresolved_remedy);
  }
  if (counters.lost > 0) {
    out += fmt::format("  Lost: {} never reached the checker.\n    {}\n",
                       Counted(counters.lost, "event"), presentation.lost_remedy);
  }
  if (counters.unchecked > 0) {
    const bool has_reset = report.coverage.events_by_kind.contains(Kind::kReset);
    out += fmt::format(
        "  Unchecked: {} needed history that did not fit in memory{}.\n    {} --memory.\n",
        Counted(counters.unchecked, "event"), has_reset ? ", or that a reset removed" : "",
        has_reset ? "If it was not the reset, raise" : "Raise");
  }
  if (counters.invalid > 0) {
    out +=
        fmt::format("  Invalid: {} made no sense under the protocol.\n    The first: {}\n",
                    Counted(counters.invalid, "event"), internal::Printable(report.first_invalid));
  }
  for (const Notice& notice : report.notices) {
    out += fmt::format("  Notice ({}): {}\n", notice.kind, internal::Printable(notice.message));
  }
  return out;
}

std::string Summary(const Report& report, const Presentation& presentation) {
  const Counters& counters = report.counters;
  const std::string found =
      counters.violations > 0 ? Counted(counters.violations, "violation") : "no violation";
  std::string out =
      fmt::format("{}: {} in {}", Name(report.verdict), found, Counted(counters.events, "event"));
  std::string rules;
  for (const auto& [rule, count] : counters.violations_by_rule) {
    if (count > 0) rules += fmt::format("{}{} {}", rules.empty() ? "" : ", ", count, Name(rule));
  }
  out += rules.empty() ? "\n" : " (" + rules + ")\n";
  if (counters.incidents > 0 && counters.incidents < counters.violations) {
    out += fmt::format("  Grouped by cause: {}.\n", Counted(counters.incidents, "incident"));
  }
  if (presentation.list_violations && counters.incidents > report.incidents.size()) {
    out += fmt::format("  Listed: {}. The limits are --max-violations and --memory.\n",
                       Counted(report.incidents.size(), "incident"));
  }
  if (report.verdict != Verdict::kViolated && counters.events > 0) {
    out += CoverageText(report.coverage);
  }
  return Highlighted(out, report.verdict, presentation) + PeersText(report) +
         Caveats(report, presentation);
}

}  // namespace

std::string Highlighted(std::string text, Verdict verdict, const Presentation& presentation) {
  if (!presentation.colour) return text;
  const int colour = verdict == Verdict::kSafe ? 32 : verdict == Verdict::kViolated ? 31 : 33;
  const std::size_t end = std::min(text.find_first_of(" :"), text.size());
  return fmt::format("\x1b[1;{}m{}\x1b[0m{}", colour, text.substr(0, end), text.substr(end));
}

std::string ComparisonText(const Peer& peer, Protocol protocol) {
  if (peer.resets_differ) return "not compared, since the resets differ";
  if (peer.compared_round) {
    return "compared through " + internal::RoundText({protocol}, *peer.compared_round);
  }
  if (peer.compared_instance) {
    return "compared through " + internal::InstanceText({protocol}, *peer.compared_instance);
  }
  return "not compared yet";
}

std::string WaitingJson(const Waiting& waiting, const Presentation& presentation) {
  return internal::WaitingJson(waiting, presentation.protocol, PlacesIn(presentation));
}

std::string FormatViolation(const Violation& violation, const Presentation& presentation) {
  return presentation.json ? internal::ViolationJson(violation, PlacesIn(presentation)) + '\n'
                           : Block(violation, presentation);
}

std::string FormatReport(const Report& report, const Presentation& presentation) {
  if (presentation.json) {
    return internal::ReportJson(report, PlacesIn(presentation), presentation.extra_fields) + '\n';
  }
  std::string out;
  if (presentation.list_violations) {
    for (const Incident& incident : report.incidents) out += Block(incident, presentation);
  }
  return out + Summary(report, presentation);
}

}  // namespace qtree::print
