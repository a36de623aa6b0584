// Writes the binary recording.
//
//   RecordingWriter writer({.path = "run.qtr", .max_bytes = 1 << 30, .on_error = Warn});
//   writer.Start(Protocol::kRaft);
//   writer.MarkPartial();  // Unless the run is known to be complete: files count as complete.
//   writer.Accept(events);
//   writer.Flush();        // When idle. A crash loses what is not flushed.
//   writer.Close();        // Without this, the file reads as cut off by a crash.

#ifndef QTREE_FORMATS_RECORDING_WRITER_H_
#define QTREE_FORMATS_RECORDING_WRITER_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "formats/writer.h"

namespace qtree::formats {

inline constexpr std::uint64_t kMinRecordingBytes = 16 << 10;

struct RecordingOptions {
  std::string path;  // "-" is standard output.
  // Caps PATH and the older PATH.1, PATH.2 and so on together. 0 is no cap and no rotation.
  std::uint64_t max_bytes = 0;
  // Told once for each spell of failed writes, such as a full disk. The writer tries again with
  // each block, and records what it had to drop as lost. If null, a failed write throws.
  std::function<void(std::string_view message)> on_error = nullptr;
  // Otherwise a recording that is already at `path` moves to PATH.1, unless it is empty, and any
  // other file that holds data is refused.
  bool overwrite = false;
  // Needs `on_error`. After the constructor only Close waits for the file, and not for one that has
  // stalled. Up to 16 MiB are queued for it, and the rest is recorded as lost.
  bool in_background = false;
};

class RecordingWriter final : public Writer {
 public:
  // Throws if the file cannot be created, or the cap is below kMinRecordingBytes.
  explicit RecordingWriter(RecordingOptions options);
  ~RecordingWriter() override;

  void Start(Protocol protocol) override;
  void Accept(std::span<const Event> events) override;
  void NoteLost(std::uint64_t events) override;
  void MarkPartial() override;
  void Flush() override;
  void Close() override;

  // Flushes. If the file has been moved away, as by logrotate, the recording goes on at `path`.
  void Reopen();

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_RECORDING_WRITER_H_
