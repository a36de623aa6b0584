// qtree shrink

#include <fmt/format.h>

#include <cstdio>
#include <string>

#include "base/text.h"
#include "cli/catalog.h"
#include "cli/flags.h"
#include "io/console.h"
#include "io/replace_file.h"
#include "io/text.h"
#include "picture/shrink.h"

namespace qtree::cli {
namespace {

class ShrinkCommand final : public Command {
 public:
  Usage Describe() override {
    return {"shrink",
            "Cut a trace down to the events that show its first violation",
            "qtree shrink run.jsonl --out bug.jsonl",
            {{"FILE", &options_.read.paths, "", "The traces of one run; - is standard input", true},
             {"--out", &out_, "FILE", "Where to write JSON Lines; standard output by default"},
             ProtocolFlag(options_.read),
             InputFlag(options_.read),
             {"--strict", &options_.strict, "", "As for check"},
             {"--partial", &options_.partial, "", "As for check"},
             {"--memory", ByteSize{&options_.read.memory_bytes}, "SIZE", "As for check"}}};
  }

  int Run() override {
    io::CheckOutputPath(out_, options_.read.paths);
    options_.read.on_progress = ProgressLine();
    options_.on_warning = io::PrintWarning;
    const picture::Shrunk shrunk = picture::Shrink(options_);
    io::ShowStatus({});
    io::ReplaceFile(out_, [&](const std::string& path) { picture::WriteShrunk(shrunk, path); });
    const std::string summary =
        fmt::format("kept {} of {}, which show {}: {}", shrunk.events.size(),
                    io::Counted(shrunk.events_before, "event"), Name(shrunk.violation.rule),
                    internal::Printable(shrunk.violation.message));
    std::fprintf(stderr, "qtree: %s\n", summary.c_str());
    if (!shrunk.comes_first) {
      io::PrintWarning("these events also show another violation, which a check lists first");
    }
    if (shrunk.accuses_others) {
      io::PrintWarning("these events alone convict a replica that the whole trace does not");
    }
    return 0;
  }

 private:
  trace::CheckOptions options_ = {.read = {.formats = InputFormats()}};
  std::string out_ = "-";
};

}  // namespace

std::unique_ptr<Command> NewShrinkCommand() { return std::make_unique<ShrinkCommand>(); }

}  // namespace qtree::cli
