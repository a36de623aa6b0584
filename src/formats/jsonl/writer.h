// Writes a JSON Lines trace, with its losses and partial marks.
//
//   JsonlWriter writer("run.jsonl");
//   writer.Start(Protocol::kRaft);
//   writer.Accept(events);
//   writer.Close();

#ifndef QTREE_FORMATS_JSONL_WRITER_H_
#define QTREE_FORMATS_JSONL_WRITER_H_

#include <cstdint>
#include <optional>
#include <span>
#include <string>

#include "base/trace_lines.h"
#include "formats/writer.h"
#include "io/output_file.h"
#include "qtree/event.h"

namespace qtree::formats {

using internal::AppendEventFields;
using internal::ValueTexts;

// Throws std::system_error.
class JsonlWriter final : public Writer {
 public:
  // "-" is standard output.
  explicit JsonlWriter(const std::string& path) : file_(path) {}

  void Start(Protocol protocol) override;
  // Instead of Start: version 2 throughout, so that every Raft group is indexed.
  void StartIndexed(Protocol protocol);
  void Accept(std::span<const Event> events) override;
  void NoteLost(std::uint64_t events) override;
  void MarkPartial() override;
  void Flush() override;
  void Close() override;

  ValueTexts value_texts;  // Written in place of their digests.

 private:
  void FlushIfFull();

  io::OutputFile file_;
  std::string buffer_;
  std::optional<internal::TraceLines> lines_;
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_WRITER_H_
