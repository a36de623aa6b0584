// Writes what the adapters report to a JSON Lines trace, for `qtree check`, its pictures and
// `qtree shrink`.
//
//   qtree::Recorder recorder("run.jsonl", qtree::Protocol::kRaft, &monitor);  // Or no monitor.
//   qtree::Recorder::Producer producer = recorder.NewProducer("n1");
//   qtree::RaftAdapter raft(producer);
//
// It is for tests: each Emit takes a lock and writes to the file, so a crash loses nothing, and the
// file has no limit. In production, let a sidecar record.

#ifndef QTREE_RECORDER_H_
#define QTREE_RECORDER_H_

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "qtree/event.h"
#include "qtree/monitor.h"

namespace qtree {

// Every method is thread-safe.
class Recorder {
  class File;

 public:
  // One thread's way in. It may outlive its recorder.
  class Producer {
   public:
    // False means that an event was not written, or that the monitor dropped it.
    bool Emit(const Event& event) noexcept { return Emit({&event, 1}); }
    bool Emit(std::span<const Event> events) noexcept;

   private:
    friend class Recorder;
    Producer() = default;

    std::shared_ptr<File> file_;
    SourceId source_ = 0;
    std::optional<qtree::Producer> to_monitor_;
  };

  // Replaces the file, or throws std::system_error. A `monitor` gets each event once it is written,
  // and must be there for NewProducer and Source.
  Recorder(const std::string& path, Protocol protocol, Monitor* monitor = nullptr);
  Recorder(const Recorder&) = delete;
  Recorder& operator=(const Recorder&) = delete;
  // Closes, and ignores any error.
  ~Recorder();

  // As for a Monitor. Both throw std::length_error for a name of over 1,024 bytes.
  Producer NewProducer(std::string_view source = {});
  SourceId Source(std::string_view name);

  // Until this, the trace says that it is partial. Later events are not written. Throws
  // std::system_error if a write has failed; the trace then counts a loss.
  void Close();

 private:
  std::shared_ptr<File> file_;
  Monitor* monitor_;
};

}  // namespace qtree

#endif  // QTREE_RECORDER_H_
