#include "print/report.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <optional>
#include <string_view>

#include "base/text.h"
#include "formats/event_parts.h"
#include "formats/jsonl/writer.h"
#include "io/text.h"
#include "report/wording.h"

namespace qtree::print {
namespace {

using io::AppendJsonString;
using io::Counted;

std::optional<trace::Location> LocationOf(std::uint64_t position,
                                          const Presentation& presentation) {
  return presentation.locator != nullptr ? presentation.locator->Find(position) : std::nullopt;
}

void AppendLocation(std::string& out, const trace::Location& location) {
  AppendJsonString(out.append(R"(,"file":)"), location.file);
  out += fmt::format(R"(,"line":{})", location.line);
}

// Starts an element of an array or object.
std::string& Next(std::string& out) {
  if (out.back() != '[' && out.back() != '{') out += ',';
  return out;
}

// The members of an event's object. Its `value` is always the digest.
std::string WitnessFields(const Witness& witness, Protocol protocol,
                          const formats::ValueTexts& texts, const Presentation& presentation) {
  const Event& event = witness.event;
  std::string out;
  formats::AppendEventFields(out, event, witness.source, protocol);
  if (const auto text = texts.find(event.value); formats::HasDigest(event) && text != texts.end()) {
    AppendJsonString(out.append(R"(,"value_text":)"), text->second);
  }
  if (const auto location = LocationOf(event.position, presentation))
    AppendLocation(out, *location);
  return out;
}

std::string NamesJson(const std::vector<std::string>& names) {
  std::string out = "[";
  for (const std::string& name : names) AppendJsonString(Next(out), name);
  return out + ']';
}

// Of a violation or an incident.
std::string BlameFields(const auto& finding, std::string_view at_fault) {
  std::string out =
      fmt::format(R"("culprits":{},"forked":{})", NamesJson(finding.culprits), finding.forked);
  if (!at_fault.empty()) AppendJsonString(out.append(R"(,"at_fault":)"), at_fault);
  return out;
}

// The members that a violation shares with the incident that it begins.
std::string CauseFields(const Violation& violation, const Presentation& presentation) {
  std::string out = fmt::format(R"("rule":"{}","group":{},"instance":{})", Name(violation.rule),
                                violation.group, violation.instance);
  if (const auto location = LocationOf(violation.position, presentation)) {
    AppendLocation(out, *location);
  } else {
    out += R"(,"file":null,"line":null)";
  }
  AppendJsonString(out.append(R"(,"message":)"), violation.message);
  return out;
}

std::string ViolationJson(const Violation& violation, const Presentation& presentation) {
  std::string out =
      fmt::format(R"({{{},{},"proven":{},"witnesses":[)", CauseFields(violation, presentation),
                  BlameFields(violation, violation.at_fault), violation.proven);
  for (const Witness& witness : violation.witnesses) {
    Next(out) +=
        '{' + WitnessFields(witness, violation.protocol, violation.value_texts, presentation) + '}';
  }
  return out + "]}";
}

std::string RuleCountsJson(const std::map<Rule, std::uint64_t>& counts) {
  std::string out = "{";
  for (const auto& [rule, count] : counts) {
    if (count > 0) Next(out) += fmt::format(R"("{}":{})", Name(rule), count);
  }
  return out + '}';
}

std::string IncidentJson(const Incident& incident, const Presentation& presentation) {
  std::string_view at_fault = incident.first.at_fault;
  if (at_fault.empty() && !incident.culprits.empty()) at_fault = incident.culprits.front();
  return fmt::format(R"({{{},{},"violations":{},"violations_by_rule":{},"sources":{}}})",
                     CauseFields(incident.first, presentation), BlameFields(incident, at_fault),
                     incident.violations, RuleCountsJson(incident.violations_by_rule),
                     NamesJson(incident.sources));
}

// Adds, commits and applies are always there, since it matters when there are none.
std::map<Kind, std::uint64_t> ShownKinds(const Coverage& coverage) {
  std::map<Kind, std::uint64_t> kinds = coverage.events_by_kind;
  kinds.insert({{Kind::kAdd, 0}, {Kind::kCommit, 0}, {Kind::kApply, 0}});
  return kinds;
}

std::string CoverageJson(const Coverage& coverage) {
  std::string out = "{";
  for (const auto& [kind, count] : ShownKinds(coverage)) {
    out += fmt::format(R"("{}":{},)", Name(kind), count);
  }
  return out + fmt::format(R"("sources":{},"groups":{}}})", coverage.sources, coverage.groups);
}

std::string NoticeJson(const Notice& notice, const Presentation& /*presentation*/) {
  std::string out;
  AppendJsonString(out.append(R"({"kind":)"), notice.kind);
  AppendJsonString(out.append(R"(,"message":)"), notice.message);
  return out + '}';
}

std::string ReportJson(const Report& report, const Presentation& presentation) {
  const Counters& counters = report.counters;
  std::string out = fmt::format(
      R"({{"verdict":"{}","events":{},"unresolved":{},"unchecked":{},"lost":{},"invalid":{},)"
      R"("violations_found":{},"incidents_found":{},"violations_by_rule":{})",
      Name(report.verdict), counters.events, counters.unresolved, counters.unchecked, counters.lost,
      counters.invalid, counters.violations, counters.incidents,
      RuleCountsJson(counters.violations_by_rule));
  for (const auto& [name, value] : presentation.extra_fields) {
    AppendJsonString(Next(out), name);
    out.append(":").append(value);
  }
  const auto append_array = [&](std::string_view name, const auto& elements, const auto& to_json) {
    out += fmt::format(R"(,"{}":[)", name);
    for (const auto& element : elements) Next(out) += to_json(element, presentation);
    out += ']';
  };
  append_array("violations", report.violations, ViolationJson);
  append_array("incidents", report.incidents, IncidentJson);
  out.append(R"(,"coverage":)").append(CoverageJson(report.coverage));
  append_array("waiting", report.waiting, WaitingJson);
  append_array("notices", report.notices, NoticeJson);
  return out + '}';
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
  for (const auto& [kind, count] : ShownKinds(coverage)) {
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
  return Highlighted(out, report.verdict, presentation) + Caveats(report, presentation);
}

}  // namespace

std::string Highlighted(std::string text, Verdict verdict, const Presentation& presentation) {
  if (!presentation.colour) return text;
  const int colour = verdict == Verdict::kSafe ? 32 : verdict == Verdict::kViolated ? 31 : 33;
  const std::size_t end = std::min(text.find_first_of(" :"), text.size());
  return fmt::format("\x1b[1;{}m{}\x1b[0m{}", colour, text.substr(0, end), text.substr(end));
}

std::string WaitingJson(const Waiting& waiting, const Presentation& presentation) {
  std::string out = '{' + WitnessFields(waiting.witness, presentation.protocol, {}, presentation);
  AppendJsonString(out.append(R"(,"needs":)"), waiting.needs);
  return out + '}';
}

std::string FormatViolation(const Violation& violation, const Presentation& presentation) {
  return presentation.json ? ViolationJson(violation, presentation) + '\n'
                           : Block(violation, presentation);
}

std::string FormatReport(const Report& report, const Presentation& presentation) {
  if (presentation.json) return ReportJson(report, presentation) + '\n';
  std::string out;
  if (presentation.list_violations) {
    for (const Incident& incident : report.incidents) out += Block(incident, presentation);
  }
  return out + Summary(report, presentation);
}

}  // namespace qtree::print
