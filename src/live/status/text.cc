#include <fmt/format.h>

#include <algorithm>

#include "base/text.h"
#include "io/text.h"
#include "live/status/overview.h"
#include "live/status/views.h"
#include "print/report.h"

namespace qtree::live {
namespace {

std::string ColumnsText(std::vector<std::vector<std::string>> rows) {
  constexpr std::size_t kMaxWidth = 56;  // A longer cell pushes only its own row out of line.
  std::vector<std::size_t> widths(rows.front().size());
  for (std::vector<std::string>& cells : rows) {
    for (std::size_t column = 0; column < widths.size(); ++column) {
      cells[column] = internal::Printable(cells[column]);
      widths[column] = std::max(widths[column], std::min(cells[column].size(), kMaxWidth));
    }
  }
  widths.back() = 0;
  std::string out;
  for (const std::vector<std::string>& cells : rows) {
    for (std::size_t column = 0; column < widths.size(); ++column) {
      out += fmt::format("  {:{}}", cells[column], widths[column]);
    }
    out += '\n';
  }
  return out;
}

std::string StandingText(const Status& status, const Report& report) {
  const Standing standing = report.standing.value_or(Standing::kImpaired);
  const Subject& subject = status.subject;
  std::string out =
      fmt::format("{}: {}{} as {}\n", Name(standing),
                  status.focus ? internal::Printable(status.focus->title()) + " of " : "",
                  internal::Printable(subject.input), Name(subject.protocol));
  if (standing == Standing::kAlarm) {
    out += status.focus ? "  An incident has not been resolved.\n"
                        : fmt::format("  Not resolved: {}.\n",
                                      io::Counted(report.counters.open_incidents, "incident"));
  }
  for (const Notice& reason : report.reasons) {
    out += fmt::format("  A fork could be missed ({}): {}\n", reason.kind,
                       internal::Printable(reason.message));
  }
  return out;
}

std::string WholeRunText(Report report) {
  // These have tables.
  report.waiting.clear();
  report.peers.clear();
  return "\nOver the whole run:\n" +
         print::FormatReport(
             report, {.protocol = report.protocol,
                      .list_violations = false,
                      .unresolved_remedy = "On a busy cluster, some always are.",
                      .lost_remedy = "The monitor's warnings say why, unless a ring was full."});
}

}  // namespace

std::string StatusText(const Status& status, const Report& report) {
  const trace::Locator locator({status.subject.input}, trace::Locator::Order::kInterleaved);
  std::string out = StandingText(status, report) + '\n';
  std::vector<std::vector<std::string>> figures;
  for (const Figure& figure : Figures(status, report)) {
    figures.push_back({figure.label, figure.value, figure.note});
  }
  out += ColumnsText(std::move(figures));
  for (const Table& table : Tables(status, report)) {
    std::vector<std::vector<std::string>> rows = {table.headings};
    for (const Table::Row& row : table.rows) rows.push_back(row.cells);
    out += fmt::format("\n{} ({})\n{}", table.title, table.note, ColumnsText(std::move(rows)));
  }
  for (const Incident& incident : report.incidents) {
    if (incident.resolved) continue;
    out += fmt::format("\nIncident {}{}\n{}", incident.id,
                       incident.began ? ", since " + internal::UtcText(*incident.began) : "",
                       Explain(incident, [&](std::uint64_t at) { return locator.Describe(at); }));
  }
  for (const Incident& incident : report.incidents) {
    if (!incident.resolved) continue;
    out += fmt::format("\nIncident {} ({} in group {}) was resolved at {}{}{}\n", incident.id,
                       Name(incident.first.rule), incident.first.group,
                       internal::UtcText(*incident.resolved), incident.comment.empty() ? "" : ": ",
                       internal::Printable(incident.comment));
  }
  return status.focus ? out : out + WholeRunText(report);
}

}  // namespace qtree::live
