#include "members/log_reader.h"

#include <fmt/format.h>

#include <algorithm>
#include <cstddef>
#include <system_error>
#include <utility>

#include "qtree/event.h"

namespace qtree::members {
namespace {

constexpr std::size_t kReadBytes = std::size_t{64} << 10;
// A read can overlap a write, so damage is believed only once it has lasted this long.
constexpr std::chrono::milliseconds kWriteGrace(500);

}  // namespace

LogReader::Status LogReader::Next() {
  if (!file_) return OpenNextFile();
  record_offset_ = file_->offset();
  while (true) {
    std::optional<Frame> frame = layout_.Decode(file_->window(), file_->offset());
    if (frame->status != Frame::Status::kRecord) frame = DecodeAfresh();
    if (!frame) return Rewind();
    if (frame->status == Frame::Status::kRecord) {
      file_->Consume(frame->size_bytes);
      read_bytes_ += frame->size_bytes;
      suspect_digest_.reset();
      return Status::kRecord;
    }

    const LogFiles files = layout_.ListFiles();
    const bool is_last = files.upper_bound(number_) == files.end();
    if (const auto listed = files.find(number_); listed != files.end()) {
      file_->Expect(listed->second);
    }
    const LogFile::Fate fate = file_->fate();
    if (is_last && fate == LogFile::Fate::kInPlace) return JudgeTail(*frame);
    if (!std::exchange(sealed_, true)) continue;  // It may have grown since that read.
    if (is_last || fate == LogFile::Fate::kReplaced) return Rewind();
    // Purging takes the oldest first, so this was a truncation or a rollback.
    if (fate == LogFile::Fate::kRemoved && files.begin()->first < number_) return Rewind();
    if (EndsWell(*frame) || (layout_.LeavesTornFiles() && EndsTorn(*frame))) return OpenNextFile();
    throw FileError(fmt::format("{}: {}", Where(), frame->cause));
  }
}

LogReader::Status LogReader::OpenNextFile() {
  const LogFiles files = layout_.ListFiles();
  for (auto it = file_ ? files.upper_bound(number_) : files.begin(); it != files.end(); ++it) {
    std::optional<LogFile> opened = LogFile::Open(it->second);
    if (!opened) continue;  // Purged just now.
    file_ = std::move(opened);
    number_ = it->first;
    record_offset_ = 0;
    sealed_ = false;
    total_bytes_ = read_bytes_ + 1;
    for (; it != files.end(); ++it) {
      std::error_code error;
      const std::uintmax_t size = std::filesystem::file_size(it->second, error);
      if (!error) total_bytes_ += size;
    }
    return Status::kNextFile;
  }
  return file_ ? Rewind() : Status::kNoFiles;
}

// Empty if what was read before is no longer in the file.
std::optional<Frame> LogReader::DecodeAfresh() {
  for (std::size_t wanted = kReadBytes;;) {
    if (!file_->Load(wanted)) return std::nullopt;
    const Frame frame = layout_.Decode(file_->window(), file_->offset());
    if (frame.status != Frame::Status::kShort || file_->window().size() < wanted) return frame;
    // The rest shows whether data follows a torn frame.
    wanted = std::max(frame.size_bytes, wanted) + kReadBytes;
  }
}

LogReader::Status LogReader::Rewind() {
  file_.reset();
  suspect_digest_.reset();
  return Status::kRewound;
}

bool LogReader::EndsWell(const Frame& frame) const {
  return frame.status == Frame::Status::kEnd && AllZero(After(frame));
}

bool LogReader::EndsTorn(const Frame& frame) const {
  return frame.status == Frame::Status::kShort ||
         (frame.status == Frame::Status::kTorn && AllZero(After(frame)));
}

std::string_view LogReader::After(const Frame& frame) const {
  return file_->window().substr(std::min(frame.size_bytes, file_->window().size()));
}

LogReader::Status LogReader::JudgeTail(const Frame& frame) {
  sealed_ = false;
  if (EndsTorn(frame)) return Status::kTornEnd;
  if (EndsWell(frame)) return Status::kEnd;
  if (!StaysUnchanged(frame)) return Status::kUnsure;
  if (frame.status != Frame::Status::kCorrupt) return Status::kHole;
  throw FileError(fmt::format("{}: {}", Where(), frame.cause));
}

bool LogReader::StaysUnchanged(const Frame& frame) {
  const std::uint64_t digest = Digest(file_->window().substr(0, frame.size_bytes));
  if (suspect_digest_ != digest) {
    suspect_digest_ = digest;
    suspect_since_ = Clock::now();
  }
  return Clock::now() - suspect_since_ >= kWriteGrace;
}

std::string LogReader::Where() const {
  return file_ ? fmt::format("{}, byte {}", file_->name(), record_offset_) : "the log";
}

double LogReader::fraction_read() const {
  return std::min(1.0, static_cast<double>(read_bytes_) / static_cast<double>(total_bytes_));
}

}  // namespace qtree::members
