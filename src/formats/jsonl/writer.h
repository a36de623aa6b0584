// Writes a JSON Lines trace, with its losses and partial marks.
//
//   JsonlWriter writer("run.jsonl");
//   writer.Start(Protocol::kRaft);
//   writer.Accept(events);
//   writer.Close();

#ifndef QTREE_FORMATS_JSONL_WRITER_H_
#define QTREE_FORMATS_JSONL_WRITER_H_

#include <absl/container/flat_hash_set.h>

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "formats/writer.h"
#include "io/output_file.h"
#include "qtree/event.h"
#include "qtree/report.h"

namespace qtree::formats {

using ValueTexts = decltype(Violation::value_texts);

// Appends the members of an event's JSON object, without the braces. A value in `texts` is written
// as its text.
void AppendEventFields(std::string& out, const Event& event, std::string_view source,
                       Protocol protocol, const ValueTexts& texts = {});

// The header is line 1, and each event, loss or mark takes one line. The version is 1 except for
// indexed groups, so a run with both sorts has further headers. Throws std::system_error.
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
  int VersionFor(const Event& event);
  void UseVersion(int version);
  void BeginNote();
  void EndLine();

  io::OutputFile file_;
  std::optional<Protocol> protocol_;
  int version_ = 0;  // Of the latest header. The first waits for the first event.
  bool all_indexed_ = false;
  absl::flat_hash_set<std::uint64_t>
      indexed_groups_;  // Once it is full, headers are more frequent.
  std::string buffer_;
  bool partial_ = false;
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_WRITER_H_
