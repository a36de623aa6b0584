// qtree shrink

#include <fmt/core.h>

#include <cstdio>
#include <string>

#include "cli/command.h"
#include "cli/console.h"
#include "cli/input_flags.h"
#include "picture/shrink.h"
#include "trace/replace_file.h"
#include "trace/text.h"

namespace qtree::picture {
namespace {

class ShrinkCommand final : public cli::Command {
 public:
  cli::Usage Describe() override {
    return {"shrink",
            "Cut a trace down to the events that show its first violation",
            "qtree shrink run.jsonl --out bug.jsonl",
            {{"FILE", &options_.read.paths, "", "The traces of one run; - is standard input", true},
             {"--out", &out_, "FILE", "Where to write JSON Lines; standard output by default"},
             cli::ProtocolFlag(options_.read),
             cli::InputFlag(options_.read),
             {"--strict", &options_.strict, "", "As for check"},
             {"--partial", &options_.partial, "", "As for check"},
             {"--memory", &memory_, "SIZE", "As for check"}}};
  }

  int Run() override {
    trace::CheckOutputPath(out_, options_.read.paths);
    options_.read.memory_bytes = memory_.bytes;
    options_.read.on_progress = cli::ProgressLine();
    options_.on_warning = cli::PrintWarning;
    const Shrunk shrunk = Shrink(options_);
    cli::ShowStatus({});
    trace::ReplaceFile(out_, [&](const std::string& path) { WriteShrunk(shrunk, path); });
    const std::string summary =
        fmt::format("kept {} of {}, which show {}: {}", shrunk.events.size(),
                    trace::Counted(shrunk.events_before, "event"), Name(shrunk.violation.rule),
                    trace::Printable(shrunk.violation.message));
    std::fprintf(stderr, "qtree: %s\n", summary.c_str());
    if (!shrunk.comes_first) {
      cli::PrintWarning("these events also show another violation, which a check lists first");
    }
    return 0;
  }

 private:
  trace::CheckOptions options_;
  cli::ByteSize memory_ = {options_.read.memory_bytes};
  std::string out_ = "-";
};

const bool kShrinkRegistered = cli::Register<ShrinkCommand>();

}  // namespace
}  // namespace qtree::picture
