// qtree convert

#include <unistd.h>

#include <filesystem>
#include <memory>
#include <string>

#include "cli/catalog.h"
#include "cli/flags.h"
#include "formats/jsonl/writer.h"
#include "formats/recording/writer.h"
#include "io/console.h"
#include "io/replace_file.h"
#include "io/text.h"
#include "trace/reader.h"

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
    io::CheckOutputPath(output_, {&input_, 1});
    if (to_.empty()) to_ = SuggestsText(output_) ? "jsonl" : "binary";
    if (to_ == "binary" && output_ == "-" && isatty(STDOUT_FILENO) != 0) {
      throw io::InputError("a binary recording is not for a terminal; name an output file");
    }
    read_.paths = {input_};
    if (output_ != "-") read_.on_progress = ProgressLine();

    // A failure must not leave half a trace that passes for a whole one.
    io::ReplaceFile(output_, [this](const std::string& path) { Convert(path); });
    io::ShowStatus({});
    return 0;
  }

 private:
  static bool SuggestsText(const std::string& path) {
    const std::string extension = io::Folded(fs::path(path).extension().string());
    if (extension == ".gz" || extension == ".zst") {
      throw io::InputError(path + ": convert does not compress; pipe its output to gzip or zstd");
    }
    return path == "-" || extension.find("json") != std::string::npos || extension == ".txt" ||
           extension == ".log";
  }

  void Convert(const std::string& path) const {
    std::unique_ptr<formats::Writer> writer;
    if (to_ == "jsonl") {
      writer = std::make_unique<formats::JsonlWriter>(path);
    } else {
      writer = std::make_unique<formats::RecordingWriter>(
          formats::RecordingOptions{.path = path, .overwrite = true});
    }
    writer->on_warning = io::PrintWarning;
    try {
      trace::ReadTraces(read_, *writer);
    } catch (const io::InputError&) {
      if (to_ == "jsonl") {  // A recording shows by itself that it was never closed.
        writer->MarkPartial();
        writer->Flush();
      }
      throw;
    }
    writer->Close();
  }

  trace::ReadOptions read_ = {.formats = InputFormats()};
  std::string input_;
  std::string output_ = "-";
  std::string to_;
};

}  // namespace

std::unique_ptr<Command> NewConvertCommand() { return std::make_unique<ConvertCommand>(); }

}  // namespace qtree::cli
