#include "formats/recording/writer.h"

#include <algorithm>
#include <atomic>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <system_error>
#include <utility>

#include "base/model.h"
#include "base/text.h"
#include "formats/recording/blocks.h"
#include "formats/recording/segment_files.h"
#include "io/background.h"

namespace qtree::formats {

class RecordingWriter::Impl {
 public:
  explicit Impl(RecordingOptions options) : options_(std::move(options)) {
    if (options_.max_bytes != 0 && options_.max_bytes < kMinRecordingBytes) {
      throw std::invalid_argument("a recording's size cap must be at least 16K");
    }
    disk_ = std::make_shared<Disk>(options_);
    block_bytes_ = std::min(recording::kMaxPayloadBytes / 2, disk_->files.segment_bytes() / 4);
    if (options_.in_background) background_.emplace();
  }

  void Start(Protocol protocol) {
    protocol_ = protocol;
    OnFiles([protocol](Files& files) { files.Start(protocol); });
  }

  void Add(const Event& event, std::string_view source_name) {
    if (!internal::WhyInvalid(event, protocol_).empty()) return NoteLost(1);
    block_.Add(event, source_name, protocol_);
    const bool is_order = internal::IsOrder(event);
    if (is_order) contents_.AddOrder(event, source_name);
    Count(1);
    if (is_order && background_) Flush();  // An operator is waiting for it.
  }

  void NoteLost(std::uint64_t events) {
    if (events == 0) return;
    block_.AddLoss(events);
    Count(events);
  }

  void MarkPartial() {
    if (std::exchange(partial_, true)) return;
    block_.AddPartialMark();
    contents_.partial = true;
  }

  void Flush() {
    const recording::BlockEncoder block = std::exchange(block_, {});
    const recording::Contents contents = std::exchange(contents_, {});
    if (closed_) return;
    if (!background_ || background_->held_bytes() < kMaxQueuedBytes) {
      if (!block.empty() || dropped_.any() || disk_->failing) Send(block.payload(), contents);
      return;
    }
    if (!dropped_.any()) ReportStall("what does not fit in memory is recorded as lost");
    dropped_.Add(contents);
  }

  void Reopen() {
    Flush();
    if (!closed_) OnFiles([](Files& files) { files.Reopen(); });
  }

  void Close() {
    if (std::exchange(closed_, true)) return;
    if (!block_.empty() || dropped_.any()) Send(block_.payload(), contents_);
    OnFiles([](Files& files) { files.Close(); });
    if (background_ && !background_->Flush()) ReportStall("the recording is left cut short");
    ReportError();
  }

  void ReportError() {
    if (const std::optional<std::system_error> error = disk_->TakeError()) {
      if (!options_.on_error) throw std::system_error(*error);
      options_.on_error(error->what());
    }
  }

 private:
  using Files = recording::SegmentFiles;

  static constexpr std::size_t kMaxQueuedBytes = std::size_t{16} << 20;

  // What the background thread may use, even after the writer has gone.
  struct Disk {
    explicit Disk(const RecordingOptions& options)
        : files(options.path, options.max_bytes, options.overwrite),
          once_a_spell(options.on_error != nullptr) {}

    void Attempt(const std::function<void(Files&)>& step) {
      try {
        step(files);
        failing = false;
      } catch (const std::system_error& cause) {
        const std::lock_guard lock(mutex);
        if (!failing.exchange(true) || !once_a_spell) error = cause;
      }
    }

    std::optional<std::system_error> TakeError() {
      const std::lock_guard lock(mutex);
      return std::exchange(error, std::nullopt);
    }

    Files files;
    const bool once_a_spell;
    std::atomic<bool> failing = false;
    std::mutex mutex;
    std::optional<std::system_error> error;
  };

  void Count(std::uint64_t events) {
    contents_.events += std::min(events, UINT64_MAX - contents_.events);
    if (block_.payload().size() >= block_bytes_) Flush();
  }

  void Send(std::string_view payload, const recording::Contents& contents) {
    constexpr std::size_t kTaskBytes = 128;
    OnFiles(
        [dropped = std::exchange(dropped_, {}), bytes = std::string(payload),
         contents](Files& files) {
          files.Drop(dropped);
          files.Write(bytes, contents);
        },
        payload.size() + kTaskBytes);
  }

  void OnFiles(std::function<void(Files&)> step, std::size_t bytes = 0) {
    if (background_) {
      background_->Post([disk = disk_, run = std::move(step)] { disk->Attempt(run); }, bytes);
    } else {
      disk_->Attempt(step);
    }
    ReportError();
  }

  void ReportStall(const std::string& outcome) const {
    options_.on_error("writing " + internal::Printable(options_.path) + " has stalled; " + outcome);
  }

  const RecordingOptions options_;
  Protocol protocol_ = Protocol::kPaxos;
  std::uint64_t block_bytes_ = 0;
  recording::BlockEncoder block_;
  recording::Contents contents_;  // Of that block.
  recording::Contents dropped_;   // For lack of room in the queue.
  bool partial_ = false;
  bool closed_ = false;
  std::shared_ptr<Disk> disk_;
  std::optional<io::Background> background_;
};

RecordingWriter::RecordingWriter(RecordingOptions options)
    : impl_(std::make_unique<Impl>(std::move(options))) {}

RecordingWriter::~RecordingWriter() = default;

void RecordingWriter::Start(Protocol protocol) { impl_->Start(protocol); }

void RecordingWriter::Accept(std::span<const Event> events) {
  for (const Event& event : events) impl_->Add(event, NameOf(event.source));
}

void RecordingWriter::NoteLost(std::uint64_t events) { impl_->NoteLost(events); }

void RecordingWriter::MarkPartial() { impl_->MarkPartial(); }

void RecordingWriter::Flush() {
  impl_->Flush();
  impl_->ReportError();
}

void RecordingWriter::Reopen() { impl_->Reopen(); }

void RecordingWriter::Close() { impl_->Close(); }

}  // namespace qtree::formats
