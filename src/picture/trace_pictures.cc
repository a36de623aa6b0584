#include "picture/trace_pictures.h"

#include <fmt/format.h>

#include <string>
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
    try {
      if (Reread(options_, album) < result.report.counters.events) album.NoteMissed();
    } catch (const io::InputError& error) {
      io::PrintWarning(std::string("the pictures lack some events: ") + error.what());
      album.NoteMissed();
    }
    io::ShowStatus({});
  }
  pictures_.Write(result.protocol, result.report, &result.locator);
}

}  // namespace qtree::picture
