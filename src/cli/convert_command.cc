// qtree convert

#include <unistd.h>

#include <filesystem>
#include <memory>
#include <string>

#include "cli/command.h"
#include "cli/console.h"
#include "cli/input_flags.h"
#include "trace/jsonl_writer.h"
#include "trace/reader.h"
#include "trace/recording_writer.h"
#include "trace/replace_file.h"
#include "trace/text.h"

namespace qtree::cli {
namespace {

namespace fs = std::filesystem;

class ConvertCommand final : public Command {
 public:
  Usage Describe() override {
    return {"convert",
            "Convert a trace between JSON Lines and the binary recording",
            "qtree convert run.qtr run.jsonl",
            {{"INPUT", &input_, "", "The trace to read; - is standard input", true},
             {"OUTPUT", &output_, "", "The file to write; standard output by default"},
             {"--to",
              &to_,
              "FORMAT",
              "What to write, if not what OUTPUT's name suggests",
              false,
              {"jsonl", "binary"}},
             ProtocolFlag(read_),
             InputFlag(read_)}};
  }

  int Run() override {
    trace::CheckOutputPath(output_, {&input_, 1});
    if (to_.empty()) to_ = SuggestsText(output_) ? "jsonl" : "binary";
    if (to_ == "binary" && output_ == "-" && isatty(STDOUT_FILENO) != 0) {
      throw trace::InputError("a binary recording is not for a terminal; name an output file");
    }
    read_.paths = {input_};
    if (output_ != "-") read_.on_progress = ProgressLine();

    // A failure must not leave half a trace that passes for a whole one.
    trace::ReplaceFile(output_, [this](const std::string& path) { Convert(path); });
    ShowStatus({});
    return 0;
  }

 private:
  static bool SuggestsText(const std::string& path) {
    const std::string extension = trace::Folded(fs::path(path).extension().string());
    if (extension == ".gz" || extension == ".zst") {
      throw trace::InputError(path +
                              ": convert does not compress; pipe its output to gzip or zstd");
    }
    return path == "-" || extension.find("json") != std::string::npos || extension == ".txt" ||
           extension == ".log";
  }

  void Convert(const std::string& path) const {
    std::unique_ptr<trace::Writer> writer;
    if (to_ == "jsonl") {
      writer = std::make_unique<trace::JsonlWriter>(path);
    } else {
      writer = std::make_unique<trace::RecordingWriter>(
          trace::RecordingOptions{.path = path, .overwrite = true});
    }
    writer->on_warning = PrintWarning;
    try {
      trace::ReadTraces(read_, *writer);
    } catch (const trace::InputError&) {
      if (to_ == "jsonl") {  // A recording shows by itself that it was never closed.
        writer->MarkPartial();
        writer->Flush();
      }
      throw;
    }
    writer->Close();
  }

  trace::ReadOptions read_;
  std::string input_;
  std::string output_ = "-";
  std::string to_;
};

const bool kConvertRegistered = Register<ConvertCommand>();

}  // namespace
}  // namespace qtree::cli
