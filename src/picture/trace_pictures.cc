#include "picture/trace_pictures.h"

#include <fmt/format.h>

#include <algorithm>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "formats/text_pages.h"
#include "io/console.h"
#include "io/text.h"
#include "picture/reread.h"
#include "trees/assessment.h"

namespace qtree::picture {
namespace {

std::string InputName(const std::vector<std::string>& paths) {
  if (paths.empty()) return "";
  std::string first = paths.front() == "-" ? "standard input" : paths.front();
  if (paths.size() == 1) return first;
  return fmt::format("{} and {}", first, io::Counted(paths.size() - 1, "other file"));
}

// Passes a second reading on to the album, and keeps the texts from around its witnesses.
class TextKeeper final : public trace::Watcher {
 public:
  TextKeeper(trees::Album& album, std::span<const Incident> incidents) : album_(album) {
    for (const Incident& incident : incidents) {
      for (const Witness& witness : incident.first.witnesses) {
        positions_.insert(std::uint64_t{witness.event.position});
      }
    }
  }

  formats::TextPages& pages() { return pages_; }
  void GiveTexts() {
    const std::vector<std::uint64_t> values = album_.Values();
    pages_.ForEach([&](std::uint64_t digest, std::string_view text) {
      if (std::ranges::binary_search(values, digest)) album_.texts().try_emplace(digest, text);
    });
  }

  void NameSource(SourceId id, std::string_view name) override { album_.NameSource(id, name); }
  void Accept(std::span<const Event> events) override {
    album_.Accept(events);
    if (events.empty()) return;
    const auto next = positions_.lower_bound(std::uint64_t{events.front().position});
    has_witness_ |= next != positions_.end() && *next <= events.back().position;
    if (pages_.full()) pages_.Turn(std::exchange(has_witness_, false));
  }

 private:
  static constexpr std::size_t kPageBytes = 256 << 10;

  trees::Album& album_;
  std::set<std::uint64_t> positions_;
  formats::TextPages pages_{kPageBytes};
  bool has_witness_ = false;
};

}  // namespace

TracePictures::TracePictures(const Paths& paths, trace::CheckOptions& options)
    : options_(options),
      draws_(paths.any()),
      can_reread_(CanReread(options.read)),
      album_(can_reread_ ? 0 : kLookBackEvents / (draws_ ? 1 : 4)),
      pictures_(paths, InputName(options.read.paths), album_) {
  paths.Check(options.read.paths);
  if (!can_reread_) options.watcher = this;
}

void TracePictures::Assess(Report& report) {
  const bool has_fork = std::ranges::any_of(report.incidents, &Incident::forked);
  if (can_reread_ && (has_fork || (draws_ && !report.incidents.empty()))) ReadAgain(report);
  if (has_fork) trees::Assess(album_, report);
}

void TracePictures::ReadAgain(const Report& report) {
  const auto incidents =
      std::span(report.incidents).first(std::min(report.incidents.size(), trees::kMaxTreesShown));
  for (const Incident& incident : incidents) album_.Notice(incident.first);
  TextKeeper keeper(album_, incidents);
  trace::CheckOptions options = options_;
  options.read.texts = &keeper.pages();
  try {
    if (Reread(options, keeper) < report.counters.events) album_.NoteMissed();
  } catch (const io::InputError& error) {
    io::PrintWarning(std::string("the trees of the incidents lack some events: ") + error.what());
    album_.NoteMissed();
  }
  keeper.GiveTexts();
  io::ShowStatus({});
}

void TracePictures::Write(const trace::CheckResult& result) {
  if (draws_) pictures_.Write(result.protocol, result.report, &result.locator, result.words);
}

}  // namespace qtree::picture
