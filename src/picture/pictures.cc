#include "picture/pictures.h"

#include <algorithm>
#include <memory>
#include <system_error>
#include <utility>
#include <vector>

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

Pictures::Pictures(Paths paths, std::string input, const trees::Album& album)
    : paths_(std::move(paths)), input_(std::move(input)), album_(album) {}

void Pictures::Write(Protocol protocol, const Report& report, const trace::Locator* locator,
                     const internal::SystemWords& words) {
  WriteFiles({.protocol = protocol,
              .words = words,
              .input = input_,
              .verdict = report.verdict,
              .counters = report.counters,
              .coverage = report.coverage,
              .waiting = report.waiting,
              .notices = report.notices,
              .locator = locator,
              .scenes = Draw(album_, report, locator, words)});
  if (background_ && !background_->Flush()) {
    throw std::system_error(std::make_error_code(std::errc::timed_out),
                            "cannot write the pictures");
  }
  written_.get();
}

std::string Pictures::Refresh(const Counters& counters,
                              const std::function<Report()>& report_so_far,
                              const trace::Locator* locator) {
  if (!background_) background_.emplace();
  if (!background_->idle()) return {};
  if (written_.valid()) {
    try {
      written_.get();
      refresh_failed_ = false;
    } catch (const std::system_error& error) {
      events_drawn_ = 0;
      return std::exchange(refresh_failed_, true) ? "" : error.what();
    }
  }
  const Clock::time_point start = Clock::now();
  if (counters.violations == 0 || counters.events == events_drawn_ || start < next_refresh_)
    return {};
  const Report report = report_so_far();
  Page page;
  page.protocol = report.protocol;
  page.input = input_;
  page.verdict = report.verdict;
  page.counters = report.counters;
  page.running = true;
  page.scenes = Draw(album_, report, locator);
  WriteFiles(page);
  events_drawn_ = counters.events;
  const Clock::duration taken = Clock::now() - start;
  next_refresh_ = start + std::max<Clock::duration>(std::chrono::seconds(1), 50 * taken);
  return {};
}

void Pictures::WriteFiles(const Page& page) {
  std::vector<std::pair<std::string, std::string>> texts;
  if (!paths_.html.empty()) texts.emplace_back(paths_.html, RenderHtml(page));
  if (!paths_.dot.empty()) texts.emplace_back(paths_.dot, RenderDot(page));
  const auto task = std::make_shared<std::packaged_task<void()>>(
      [files = std::move(texts), running = page.running] {
        for (const auto& [path, text] : files) {
          // A pipe should get one page, the last.
          std::error_code absent;
          if (!running || !std::filesystem::is_other(path, absent)) WriteWhole(path, text);
        }
      });
  written_ = task->get_future();
  background_ ? background_->Post([task] { (*task)(); }) : (*task)();
}

}  // namespace qtree::picture
