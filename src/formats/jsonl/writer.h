// Writes a JSON Lines trace, with its losses and partial marks.
//
//   JsonlWriter writer("run.jsonl");
//   writer.Start(Protocol::kRaft);
//   writer.Accept(events);
//   writer.Close();

#ifndef QTREE_FORMATS_JSONL_WRITER_H_
#define QTREE_FORMATS_JSONL_WRITER_H_

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "formats/writer.h"
#include "io/output_file.h"
#include "qtree/event.h"

namespace qtree::formats {

// Appends the members of an event's JSON object, without the braces.
void AppendEventFields(std::string& out, const Event& event, std::string_view source,
                       Protocol protocol);

// The header is line 1, and each event, loss or mark takes one line. Throws std::system_error.
class JsonlWriter final : public Writer {
 public:
  // "-" is standard output.
  explicit JsonlWriter(const std::string& path) : file_(path) {}

  void Start(Protocol protocol) override;
  void Accept(std::span<const Event> events) override;
  void NoteLost(std::uint64_t events) override;
  void MarkPartial() override;
  void Flush() override;
  void Close() override;

 private:
  void EndLine();

  io::OutputFile file_;
  Protocol protocol_ = Protocol::kPaxos;
  std::string buffer_;
  bool partial_ = false;
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_WRITER_H_
