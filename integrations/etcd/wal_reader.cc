#include "etcd/wal_reader.h"

#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <map>
#include <system_error>

#include "qtree/event.h"

namespace qtree::etcd {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t kReadBytes = std::size_t{64} << 10;
// A read can overlap a write, so damage is believed only once it has lasted this long.
constexpr std::chrono::milliseconds kWriteGrace(500);

WalError SystemError(const fs::path& path, int error) {
  return WalError(fmt::format("cannot read {}: {}", path.filename().string(),
                              std::generic_category().message(error)));
}

// A segment is named SEQUENCE-INDEX.wal, with sixteen hex digits each.
std::optional<std::uint64_t> SequenceOf(std::string_view name) {
  constexpr std::size_t kDigits = 16;
  const auto parse = [&](std::size_t at, std::uint64_t& number) {
    const char* end = name.data() + at + kDigits;
    return std::from_chars(name.data() + at, end, number, 16).ptr == end;
  };
  std::uint64_t sequence = 0;
  std::uint64_t index = 0;
  const bool valid = name.size() == 2 * kDigits + 5 && name[kDigits] == '-' &&
                     name.ends_with(".wal") && parse(0, sequence) && parse(kDigits + 1, index);
  return valid ? std::optional(sequence) : std::nullopt;
}

std::map<std::uint64_t, fs::path> ListSegments(const fs::path& directory) {
  std::map<std::uint64_t, fs::path> segments;
  std::error_code error;
  for (fs::directory_iterator it(directory, error), end; !error && it != end; it.increment(error)) {
    const std::optional<std::uint64_t> sequence = SequenceOf(it->path().filename().string());
    if (sequence && !segments.emplace(*sequence, it->path()).second) {
      throw WalError(fmt::format("two segments have the sequence number {:016x}", *sequence));
    }
  }
  if (error && error != std::errc::no_such_file_or_directory &&
      error != std::errc::not_a_directory) {
    throw SystemError(directory, error.value());
  }
  return segments;
}

}  // namespace

fs::path FindWalDirectory(const fs::path& path) {
  for (const fs::path& directory : {path / "member" / "wal", path / "wal", path}) {
    if (!ListSegments(directory).empty()) return directory;
  }
  throw WalError("no member/wal/*.wal here; give a member's --data-dir, or its --wal-dir");
}

WalReader::Status WalReader::Next(Record& record) {
  if (!file_) OpenNextSegment();
  while (true) {
    Frame frame = DecodeFrame(window(), offset_, crc_);
    if (frame.status != Frame::Status::kRecord) frame = ReadAfresh();
    if (frame.status == Frame::Status::kRecord) {
      record = frame.record;
      crc_ = frame.crc;
      used_ += frame.size_bytes;
      offset_ += frame.size_bytes;
      read_bytes_ += frame.size_bytes;
      suspect_digest_.reset();
      return Status::kRecord;
    }
    if (!sealed_) {
      const auto segments = ListSegments(directory_);
      sealed_ = segments.upper_bound(sequence_) != segments.end();
      if (!sealed_) return JudgeTail(frame);
      continue;  // It may have grown between that read and the cut.
    }
    if (frame.status != Frame::Status::kEnd) {
      throw WalError(fmt::format("{}: {}", Where(), frame.cause));
    }
    const std::uint64_t expected = sequence_ + 1;
    OpenNextSegment();
    if (sequence_ != expected) {
      crc_.reset();
      return Status::kSkippedSegments;
    }
  }
}

void WalReader::OpenNextSegment() {
  const std::map<std::uint64_t, fs::path> segments = ListSegments(directory_);
  for (auto it = file_ ? segments.upper_bound(sequence_) : segments.begin(); it != segments.end();
       ++it) {
    std::FILE* file = std::fopen(it->second.c_str(), "re");
    if (file == nullptr && errno == ENOENT) continue;  // Purged just now.
    if (file == nullptr) throw SystemError(it->second, errno);
    file_.reset(file);
    sequence_ = it->first;
    path_ = it->second;
    sealed_ = false;
    offset_ = used_ = 0;
    buffer_.clear();
    total_bytes_ = read_bytes_ + 1;
    for (; it != segments.end(); ++it) {
      std::error_code error;
      const std::uintmax_t size = fs::file_size(it->second, error);
      if (!error) total_bytes_ += size;
    }
    return;
  }
  throw WalError("the WAL was removed while it was being read");
}

Frame WalReader::ReadAfresh() {
  for (std::size_t wanted = kReadBytes;;) {
    buffer_.resize(wanted);
    used_ = 0;
    const ssize_t got =
        pread(fileno(file_.get()), buffer_.data(), wanted, static_cast<off_t>(offset_));
    if (got < 0 && errno == EINTR) continue;
    if (got < 0) throw SystemError(path_, errno);
    buffer_.resize(static_cast<std::size_t>(got));
    const Frame frame = DecodeFrame(buffer_, offset_, crc_);
    if (frame.status != Frame::Status::kShort || frame.size_bytes <= wanted) return frame;
    wanted = frame.size_bytes + kReadBytes;  // The rest shows whether data follows a torn frame.
  }
}

WalReader::Status WalReader::JudgeTail(const Frame& frame) {
  RequireSameFile();
  if (frame.status == Frame::Status::kShort) return Status::kTornEnd;
  if (frame.status != Frame::Status::kCorrupt && AllZero(window().substr(frame.size_bytes))) {
    return frame.status == Frame::Status::kEnd ? Status::kEnd : Status::kTornEnd;
  }
  if (!StaysUnchanged(frame)) return Status::kUnsure;
  if (frame.status != Frame::Status::kCorrupt) return Status::kHole;
  throw WalError(fmt::format("{}: {}", Where(), frame.cause));
}

bool WalReader::StaysUnchanged(const Frame& frame) {
  const std::uint64_t digest = Digest(window().substr(0, frame.size_bytes));
  if (suspect_digest_ != digest) {
    suspect_digest_ = digest;
    suspect_since_ = Clock::now();
  }
  return Clock::now() - suspect_since_ >= kWriteGrace;
}

// etcd never removes its newest segment, so someone has wiped or restored the member.
void WalReader::RequireSameFile() const {
  struct stat opened = {};
  struct stat named = {};
  if (fstat(fileno(file_.get()), &opened) == 0 && stat(path_.c_str(), &named) == 0 &&
      opened.st_dev == named.st_dev && opened.st_ino == named.st_ino) {
    return;
  }
  throw WalError(fmt::format("{} was removed or replaced while it was being read; start again",
                             path_.filename().string()));
}

std::string WalReader::Where() const {
  return fmt::format("{}, byte {}", path_.filename().string(), offset_);
}

double WalReader::fraction_read() const {
  return std::min(1.0, static_cast<double>(read_bytes_) / static_cast<double>(total_bytes_));
}

}  // namespace qtree::etcd
