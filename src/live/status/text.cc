#include <fmt/format.h>

#include <algorithm>

#include "base/text.h"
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

}  // namespace

std::string StatusText(const Status& status, const Report& report) {
  const Subject& subject = status.subject;
  const trace::Locator locator({subject.input}, trace::Locator::Order::kInterleaved);
  Report summary = report;
  // These have tables.
  summary.waiting.clear();
  summary.peers.clear();
  std::string out = print::FormatReport(
      summary, {.protocol = subject.protocol,
                .list_violations = false,
                .unresolved_remedy = "On a busy cluster, some always are.",
                .lost_remedy = "The monitor's warnings say why, unless a ring was full."});

  out += fmt::format("\n{} as {}: {}\n", internal::Printable(subject.input), Name(subject.protocol),
                     HealthName(status.health()));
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
    out += '\n' + Explain(incident, [&](std::uint64_t at) { return locator.Describe(at); });
  }
  return out;
}

}  // namespace qtree::live
