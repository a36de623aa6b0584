#include "cli/flags.h"

#include <fmt/format.h>

#include <chrono>
#include <string>

#include "io/console.h"
#include "io/text.h"

namespace qtree::cli {

Flag ProtocolFlag(trace::ReadOptions& options) {
  return {"--protocol", &options.protocol, "NAME", "Overrides the trace's header"};
}

Flag InputFlag(trace::ReadOptions& options) {
  std::vector<std::string> names = {"auto"};
  for (const formats::FormatMaker make : options.formats) names.push_back(make().name);
  return {"--input", &options.input, "FORMAT", "What the files hold", false, names};
}

Flag FormatFlag(std::string* format) {
  return {"--format", format, "FORMAT", "How to print the report", false, {"text", "json"}};
}

Flag MinCommitsFlag(std::uint64_t* commits) {
  return {"--min-commits", commits, "N", "A run with fewer commit events is inconclusive"};
}

Flag HtmlFlag(picture::Paths& paths) {
  return {"--html", &paths.html, "FILE", "Write a page that draws the tree around each violation"};
}

Flag DotFlag(picture::Paths& paths) {
  return {"--dot", &paths.dot, "FILE", "Write the same trees for Graphviz"};
}

std::function<void(const trace::Progress&)> ProgressLine() {
  using Clock = std::chrono::steady_clock;
  if (!io::CanShowStatus()) return nullptr;
  auto due = Clock::now() + std::chrono::milliseconds(500);
  return [due](const trace::Progress& progress) mutable {
    if (Clock::now() < due) return;
    due = Clock::now() + std::chrono::milliseconds(200);
    std::string status = "read " + io::Counted(progress.events, "event");
    if (progress.fraction >= 0) status += fmt::format(", {:.0f}%", 100 * progress.fraction);
    io::ShowStatus(status);
  };
}

}  // namespace qtree::cli
