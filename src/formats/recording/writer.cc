#include "formats/recording/writer.h"

#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <optional>
#include <random>
#include <stdexcept>
#include <system_error>
#include <utility>

#include "base/model.h"
#include "base/text.h"
#include "formats/recording/blocks.h"
#include "formats/recording/input.h"
#include "io/file_source.h"
#include "io/output_file.h"
#include "io/text.h"

namespace qtree::formats {
namespace {

constexpr int kSegmentsKept = 4;

enum class Existing : std::uint8_t { kNothing, kData, kDevice };

Existing WhatIsAt(const std::string& path) {
  struct stat status = {};
  if (path == "-") return Existing::kDevice;
  if (stat(path.c_str(), &status) != 0) return Existing::kNothing;
  if (!S_ISREG(status.st_mode)) return Existing::kDevice;
  return status.st_size > 0 ? Existing::kData : Existing::kNothing;
}

using FileIdentity = std::optional<std::pair<dev_t, ino_t>>;

FileIdentity IdentityOf(const std::string& path) {
  struct stat status = {};
  if (stat(path.c_str(), &status) != 0) return std::nullopt;
  return std::pair(status.st_dev, status.st_ino);
}

bool HoldsRecording(const std::string& path) {
  io::ByteStream bytes(io::OpenFileSource(path, false), recording::kMagic.size());
  bytes.Fill();
  return LooksLikeRecording(bytes.window());
}

// PATH becomes PATH.1, and so on. The oldest is dropped.
void AgeSegments(const std::string& path) {
  const auto aged = [&](int age) { return age == 0 ? path : path + "." + std::to_string(age); };
  for (int age = kSegmentsKept - 1; age > 0; --age) {
    if (std::rename(aged(age - 1).c_str(), aged(age).c_str()) != 0 && errno != ENOENT) {
      const int error = errno;
      throw std::system_error(error, std::generic_category(),
                              "cannot rotate " + internal::Printable(path));
    }
  }
}

std::uint64_t SaturatingSum(std::uint64_t a, std::uint64_t b) {
  return a + std::min(b, UINT64_MAX - a);
}

}  // namespace

class RecordingWriter::Impl {
 public:
  explicit Impl(RecordingOptions options) : options_(std::move(options)) {
    if (options_.max_bytes != 0 && options_.max_bytes < kMinRecordingBytes) {
      throw std::invalid_argument("a recording's size cap must be at least 16K");
    }
    const Existing existing = WhatIsAt(options_.path);
    if (options_.max_bytes != 0 && existing != Existing::kDevice) {
      segment_bytes_ = options_.max_bytes / kSegmentsKept;
    }
    // Only a conversion is sure to stay one segment, and it should give the same bytes each time.
    if ((options_.max_bytes != 0 || !options_.overwrite) && existing != Existing::kDevice) {
      std::random_device random;
      start_.run = std::uint64_t{random()} << 32 | random();
    }
    if (existing == Existing::kData && !options_.overwrite) {
      if (!HoldsRecording(options_.path)) {
        throw std::invalid_argument(internal::Printable(options_.path) +
                                    " exists and is not a recording; remove it or choose another");
      }
      AgeSegments(options_.path);
    }
    Open();
  }

  void Start(Protocol protocol) {
    start_.protocol = Name(protocol);
    protocol_ = protocol;
    Attempt([this] { BeginSegment(); });
  }

  void Add(const Event& event, std::string_view source_name) {
    if (!internal::WhyInvalid(event, protocol_).empty()) return NoteLost(1);
    block_.Add(event, source_name, protocol_);
    Count(1);
  }

  void NoteLost(std::uint64_t events) {
    if (events == 0) return;
    block_.AddLoss(events);
    Count(events);
  }

  void MarkPartial() {
    if (!std::exchange(partial_, true)) block_.AddPartialMark();
  }

  void Flush() {
    if (block_.empty() || closed_) return;
    const bool written = Attempt([this] { WriteData(); });
    const std::uint64_t events = std::exchange(block_events_, 0);
    block_ = {};
    if (written) {
      events_written_ = SaturatingSum(events_written_, events);
      return;
    }
    // The next block owns up to this one.
    block_events_ = events;
    if (events > 0) block_.AddLoss(events);
    if (partial_) block_.AddPartialMark();
  }

  void Reopen() {
    Flush();
    if (closed_ || blocks_ == 0 || start_.run == 0 || IdentityOf(options_.path) == identity_)
      return;
    Attempt([this] {
      EndSegment(recording::Kind::kContinued);
      BeginSegment();
    });
  }

  void Close() {
    Flush();
    if (std::exchange(closed_, true)) return;
    // A recording that lacks events must not end as if it were whole.
    if (!block_.empty() || start_.protocol.empty()) return;
    Attempt([this] {
      BeginSegment();
      EndSegment(recording::Kind::kClosed);
    });
  }

 private:
  void Open() {
    file_.emplace(options_.path);
    identity_ = IdentityOf(options_.path);
  }

  void Count(std::uint64_t events) {
    constexpr std::uint64_t kBlockBytes = recording::kMaxPayloadBytes / 2;
    block_events_ = SaturatingSum(block_events_, events);
    if (closed_) block_ = {};
    if (block_.payload().size() >= std::min(kBlockBytes, segment_bytes_ / 4)) Flush();
  }

  template <typename Step>
  bool Attempt(const Step& step) {
    try {
      step();
      failing_ = false;
    } catch (const std::system_error& error) {
      if (!options_.on_error) throw;
      if (!std::exchange(failing_, true)) options_.on_error(error.what());
    }
    return !failing_;
  }

  void WriteData() {
    constexpr std::size_t kFramingBytes = 2 * recording::kBlockHeaderBytes + 1;  // With the end.
    BeginSegment();
    if (file_->size_bytes() + block_.payload().size() + kFramingBytes > segment_bytes_) {
      EndSegment(recording::Kind::kContinued);
      BeginSegment();
    }
    WriteBlock({}, block_.payload());
  }

  // Picks up wherever an earlier attempt failed.
  void BeginSegment() {
    if (blocks_ > 0) return;
    if (start_.index > 0 && WhatIsAt(options_.path) == Existing::kData) {
      file_.reset();
      AgeSegments(options_.path);
    }
    if (!file_) Open();
    start_.events_before = events_written_;
    WriteBlock(std::string(recording::kMagic) + recording::kVersion, EncodeStart(start_));
  }

  void EndSegment(recording::Kind kind) {
    WriteBlock({}, std::string(1, static_cast<char>(kind)));
    blocks_ = 0;
    ++start_.index;
    file_->Close();
    file_.reset();
  }

  void WriteBlock(std::string prefix, std::string_view payload) {
    recording::AppendBlock(prefix, static_cast<std::uint32_t>(blocks_), payload);
    file_->Write(prefix);
    ++blocks_;
  }

  RecordingOptions options_;
  Protocol protocol_ = Protocol::kPaxos;
  std::uint64_t segment_bytes_ = UINT64_MAX;
  recording::SegmentStart start_;

  std::optional<io::OutputFile> file_;
  FileIdentity identity_;
  std::uint64_t blocks_ = 0;  // Written to this segment.
  recording::BlockEncoder block_;
  std::uint64_t block_events_ = 0;  // Losses count as events here.
  std::uint64_t events_written_ = 0;
  bool partial_ = false;
  bool failing_ = false;
  bool closed_ = false;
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

void RecordingWriter::Flush() { impl_->Flush(); }

void RecordingWriter::Reopen() { impl_->Reopen(); }

void RecordingWriter::Close() { impl_->Close(); }

}  // namespace qtree::formats
