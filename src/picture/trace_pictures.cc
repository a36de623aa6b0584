#include "picture/trace_pictures.h"

#include <fmt/format.h>

#include <set>
#include <string>
#include <utility>
#include <vector>

#include "io/console.h"
#include "io/text.h"
#include "picture/reread.h"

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
  explicit TextKeeper(Album& album) : album_(album) {
    for (const Violation& violation : album.noticed()) {
      for (const Witness& witness : violation.witnesses) {
        positions_.insert(std::uint64_t{witness.event.position});
      }
    }
  }

  formats::TextPages& pages() { return pages_; }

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

  Album& album_;
  std::set<std::uint64_t> positions_;
  formats::TextPages pages_{kPageBytes};
  bool has_witness_ = false;
};

}  // namespace

TracePictures::TracePictures(const Paths& paths, trace::CheckOptions& options)
    : options_(options),
      reread_(CanReread(options.read)),
      pictures_(paths, InputName(options.read.paths), reread_ ? 0 : kLookBackEvents) {
  paths.Check(options.read.paths);
  if (!reread_) options.watcher = &pictures_.album();
}

void TracePictures::Write(const trace::CheckResult& result) {
  const std::vector<Incident>& incidents = result.report.incidents;
  if (reread_ && !incidents.empty()) {
    Album& album = pictures_.album();
    for (const Incident& incident : incidents) album.Notice(incident.first);
    TextKeeper keeper(album);
    trace::CheckOptions options = options_;
    options.read.texts = &keeper.pages();
    try {
      if (Reread(options, keeper) < result.report.counters.events) album.NoteMissed();
    } catch (const io::InputError& error) {
      io::PrintWarning(std::string("the pictures lack some events: ") + error.what());
      album.NoteMissed();
    }
    album.LearnTexts(keeper.pages());
    io::ShowStatus({});
  }
  pictures_.Write(result.protocol, result.report, &result.locator, result.words);
}

}  // namespace qtree::picture
