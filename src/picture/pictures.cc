#include "picture/pictures.h"

#include <algorithm>
#include <system_error>
#include <utility>
#include <vector>

#include "io/console.h"
#include "io/output_file.h"
#include "io/replace_file.h"

namespace qtree::picture {
namespace {

void WriteWhole(const std::string& path, std::string_view text) {
  io::ReplaceFile(path, [&](const std::string& target) {
    io::OutputFile file(target);
    file.Write(text);
    file.Close();
  });
}

}  // namespace

void Paths::Check(std::span<const std::string> in_use) const {
  std::vector<std::string> taken(in_use.begin(), in_use.end());
  for (const std::string& path : {html, dot}) {
    if (path.empty()) continue;
    if (path == "-") {
      throw io::InputError("--html and --dot need a file: standard output carries the report");
    }
    io::CheckOutputPath(path, taken);
    taken.push_back(path);
  }
}

Pictures::Pictures(Paths paths, std::string input, std::size_t look_back_events)
    : paths_(std::move(paths)), input_(std::move(input)), album_(look_back_events) {}

void Pictures::Write(Protocol protocol, const Report& report, const trace::Locator* locator) {
  WriteFiles({.protocol = protocol,
              .input = input_,
              .verdict = report.verdict,
              .counters = report.counters,
              .coverage = report.coverage,
              .waiting = report.waiting,
              .notices = report.notices,
              .locator = locator,
              .scenes = album_.Draw(report.incidents, locator)});
}

void Pictures::Refresh(const Counters& counters, const trace::Locator* locator) {
  if (album_.noticed().empty() || counters.events == events_drawn_) return;
  const Clock::time_point start = Clock::now();
  if (start < next_refresh_) return;
  // What follows from each is counted in the final report.
  std::vector<Incident> incidents;
  for (const Violation& first : album_.noticed()) incidents.push_back({first, {}, 1, {}});
  try {
    std::vector<Scene> scenes = album_.Draw(incidents, locator);
    WriteFiles({.protocol = album_.noticed().front().protocol,
                .input = input_,
                .verdict = Verdict::kViolated,
                .counters = counters,
                .running = true,
                .scenes = std::move(scenes)});
    events_drawn_ = counters.events;
    refresh_failed_ = false;
  } catch (const std::system_error& error) {
    if (!std::exchange(refresh_failed_, true)) {
      io::PrintWarning(std::string(error.what()) + "; checking goes on");
    }
  }
  const Clock::duration taken = Clock::now() - start;
  next_refresh_ = start + std::max<Clock::duration>(std::chrono::seconds(1), 50 * taken);
}

void Pictures::WriteFiles(const Page& page) const {
  // Opening a pipe could hold up the checker for ever, and would leave several pages in it.
  const auto is_due = [&](const std::string& path) {
    std::error_code absent;
    return !path.empty() && !(page.running && std::filesystem::is_other(path, absent));
  };
  if (is_due(paths_.html)) WriteWhole(paths_.html, RenderHtml(page));
  if (is_due(paths_.dot)) WriteWhole(paths_.dot, RenderDot(page));
}

}  // namespace qtree::picture
