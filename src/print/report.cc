#include "print/report.h"

#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <string_view>

#include "base/text.h"
#include "formats/jsonl/writer.h"
#include "io/text.h"

namespace qtree::print {
namespace {

using io::AppendJsonString;
using io::Counted;

std::optional<trace::Place> PlaceOf(std::uint64_t position, const Presentation& presentation) {
  return presentation.locator != nullptr ? presentation.locator->Find(position) : std::nullopt;
}

void AppendPlace(std::string& out, const trace::Place& place) {
  AppendJsonString(out.append(R"(,"file":)"), place.file);
  out += fmt::format(R"(,"line":{})", place.line);
}

// Starts an element of an array or object.
std::string& Next(std::string& out) {
  if (out.back() != '[' && out.back() != '{') out += ',';
  return out;
}

std::string ViolationJson(const Violation& violation, const Presentation& presentation) {
  std::string out = fmt::format(R"({{"rule":"{}","group":{},"instance":{})", Name(violation.rule),
                                violation.group, violation.instance);
  if (const auto place = PlaceOf(violation.position, presentation)) {
    AppendPlace(out, *place);
  } else {
    out += R"(,"file":null,"line":null)";
  }
  AppendJsonString(out.append(R"(,"message":)"), violation.message);
  out += fmt::format(R"(,"proven":{},"witnesses":[)", violation.proven);
  for (const Witness& witness : violation.witnesses) {
    Next(out) += '{';
    formats::AppendEventFields(out, witness.event, witness.source, violation.protocol);
    if (const auto place = PlaceOf(witness.event.position, presentation)) AppendPlace(out, *place);
    out += '}';
  }
  return out + "]}";
}

std::string ReportJson(const Report& report, const Presentation& presentation) {
  const Counters& counters = report.counters;
  std::string out = fmt::format(
      R"({{"verdict":"{}","events":{},"unresolved":{},"unchecked":{},"lost":{},"invalid":{},)"
      R"("violations_found":{},"violations_by_rule":{{)",
      Name(report.verdict), counters.events, counters.unresolved, counters.unchecked, counters.lost,
      counters.invalid, counters.violations);
  for (const auto& [rule, count] : counters.violations_by_rule) {
    if (count > 0) Next(out) += fmt::format(R"("{}":{})", Name(rule), count);
  }
  out += '}';
  for (const auto& [name, value] : presentation.extra_fields) {
    AppendJsonString(Next(out), name);
    out.append(":").append(value);
  }
  out += R"(,"violations":[)";
  for (const Violation& violation : report.violations) {
    Next(out) += ViolationJson(violation, presentation);
  }
  return out + "]}";
}

// Colours the first word of `text`.
std::string Highlighted(std::string text, Verdict verdict, const Presentation& presentation) {
  if (!presentation.colour) return text;
  const int colour = verdict == Verdict::kSafe ? 32 : verdict == Verdict::kViolated ? 31 : 33;
  const std::size_t end = std::min(text.find_first_of(" :"), text.size());
  return fmt::format("\x1b[1;{}m{}\x1b[0m{}", colour, text.substr(0, end), text.substr(end));
}

std::string ViolationText(const Violation& violation, const Presentation& presentation) {
  std::string text = Explain(violation, [&](std::uint64_t position) {
    return presentation.locator != nullptr ? presentation.locator->Describe(position) : "";
  });
  return Highlighted(text, Verdict::kViolated, presentation);
}

// What the verdict leaves open, and what to do about it.
std::string Caveats(const Report& report, const Presentation& presentation) {
  const Counters& counters = report.counters;
  std::string out;
  if (counters.events == 0 && counters.lost == 0 && counters.invalid == 0) {
    out += "  There was nothing to check. Make sure that the replicas report their events.\n";
  }
  if (counters.unresolved > 0 && report.verdict == Verdict::kInconclusive) {
    out += fmt::format("  Unresolved: {} still waiting for an add or a commit.\n    {}\n",
                       Counted(counters.unresolved, "event"), presentation.unresolved_remedy);
  }
  if (counters.lost > 0) {
    out += fmt::format("  Lost: {} never reached the checker.\n    {}\n",
                       Counted(counters.lost, "event"), presentation.lost_remedy);
  }
  if (counters.unchecked > 0) {
    out += fmt::format(
        "  Unchecked: {} needed history that did not fit in memory.\n    Raise --memory.\n",
        Counted(counters.unchecked, "event"));
  }
  if (counters.invalid > 0) {
    out +=
        fmt::format("  Invalid: {} made no sense under the protocol.\n    The first: {}\n",
                    Counted(counters.invalid, "event"), internal::Printable(report.first_invalid));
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
  if (presentation.list_violations && counters.violations > report.violations.size()) {
    out += fmt::format("  Listed: {} of them. The limits are --max-violations and --memory.\n",
                       report.violations.size());
  }
  return Highlighted(out, report.verdict, presentation) + Caveats(report, presentation);
}

}  // namespace

std::string FormatViolation(const Violation& violation, const Presentation& presentation) {
  return (presentation.json ? ViolationJson(violation, presentation)
                            : ViolationText(violation, presentation)) +
         '\n';
}

std::string FormatReport(const Report& report, const Presentation& presentation) {
  if (presentation.json) return ReportJson(report, presentation) + '\n';
  std::string out;
  if (presentation.list_violations) {
    for (const Violation& violation : report.violations) {
      out += FormatViolation(violation, presentation);
    }
  }
  return out + Summary(report, presentation);
}

}  // namespace qtree::print
