#include "cli/input_flags.h"

#include <fmt/core.h>

#include <chrono>
#include <string>

#include "cli/console.h"
#include "trace/text.h"

namespace qtree::cli {

Flag ProtocolFlag(trace::ReadOptions& options) {
  return {"--protocol", &options.protocol, "NAME", "Overrides the trace's header"};
}

Flag InputFlag(trace::ReadOptions& options) {
  return {"--input", &options.input,           "FORMAT", "What the files hold",
          false,     trace::InputFormatNames()};
}

std::function<void(const trace::Progress&)> ProgressLine() {
  using Clock = std::chrono::steady_clock;
  if (!CanShowStatus()) return nullptr;
  auto due = Clock::now() + std::chrono::milliseconds(500);
  return [due](const trace::Progress& progress) mutable {
    if (Clock::now() < due) return;
    due = Clock::now() + std::chrono::milliseconds(200);
    std::string status = "read " + trace::Counted(progress.events, "event");
    if (progress.fraction >= 0) status += fmt::format(", {:.0f}%", 100 * progress.fraction);
    ShowStatus(status);
  };
}

}  // namespace qtree::cli
