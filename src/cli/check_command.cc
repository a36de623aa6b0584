// qtree check

#include <optional>
#include <string>
#include <vector>

#include "cli/catalog.h"
#include "cli/flags.h"
#include "io/console.h"
#include "picture/trace_pictures.h"
#include "print/report.h"
#include "trace/check.h"
#include "trace/proof_file.h"

namespace qtree::cli {
namespace {

class CheckCommand final : public Command {
 public:
  Usage Describe() override {
    return {"check",
            "Check the traces of one run",
            "qtree check --protocol raft n1.jsonl n2.jsonl n3.jsonl",
            {{"FILE", &options_.read.paths, "",
              "Traces, usually one per replica; - is standard input", true},
             ProtocolFlag(options_.read),
             InputFlag(options_.read),
             {"--strict", &options_.strict, "",
              "Allow no repeats, and require an add before its commit and its children"},
             {"--partial", &options_.partial, "",
              "Events may be missing, so that a missing one is no violation"},
             MinCommitsFlag(&options_.min_commits),
             {"--memory", ByteSize{&options_.read.memory_bytes}, "SIZE",
              "Memory budget, such as 64M or 2G"},
             {"--workers", &workers_, "N", "Checking threads"},
             FormatFlag(&format_),
             {"--max-violations", &max_violations_, "N",
              "How many to list; 0 for as many as fit in a quarter of --memory"},
             {"--proof", &proof_path_, "FILE", "Save the signed votes behind each conviction"},
             HtmlFlag(picture_paths_),
             DotFlag(picture_paths_)}};
  }

  int Run() override {
    if (workers_ < 1 || workers_ > 256) throw io::InputError("--workers must be from 1 to 256");
    options_.read.on_progress = ProgressLine();
    options_.workers = workers_;
    options_.max_violations = max_violations_;
    options_.on_warning = io::PrintWarning;
    picture::TracePictures pictures(picture_paths_, options_);
    std::optional<trace::ProofFile> proofs;
    if (!proof_path_.empty()) proofs.emplace(proof_path_, OtherPaths(), options_.read);
    trace::CheckResult result = trace::CheckTraces(options_);
    pictures.Assess(result.report);
    PrintResult(result);
    if (proofs) proofs->Write(result.report, io::PrintWarning);
    pictures.Write(result);
    return ExitCode(result.report.verdict);
  }

 private:
  [[nodiscard]] std::vector<std::string> OtherPaths() const {
    std::vector<std::string> paths = options_.read.paths;
    paths.insert(paths.end(), {picture_paths_.html, picture_paths_.dot});
    return paths;
  }

  void PrintResult(const trace::CheckResult& result) const {
    io::Print(print::FormatReport(
        result.report,
        {.protocol = result.protocol,
         .words = result.words,
         .json = format_ == "json",
         .colour = io::UseColour(),
         .locator = &result.locator,
         .lost_remedy = "They were dropped before or while the trace was written. Record the run "
                        "again, with larger rings or a larger size cap.",
         .extra_fields = {{"protocol", '"' + std::string(Name(result.protocol)) + '"'},
                          {"partial", result.partial ? "true" : "false"}}}));
  }

  trace::CheckOptions options_ = {.read = {.formats = InputFormats()}};
  std::uint64_t workers_ = options_.workers;
  std::uint64_t max_violations_ = options_.max_violations;
  std::string format_ = "text";
  std::string proof_path_;
  picture::Paths picture_paths_;
};

}  // namespace

std::unique_ptr<Command> NewCheckCommand() { return std::make_unique<CheckCommand>(); }

}  // namespace qtree::cli
