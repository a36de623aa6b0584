// Reads a member's WAL segments in order, while etcd may be writing, cutting and purging them.
// It takes no lock and writes nothing.

#ifndef QTREE_INTEGRATIONS_ETCD_WAL_READER_H_
#define QTREE_INTEGRATIONS_ETCD_WAL_READER_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

#include "etcd/wal_record.h"

namespace qtree::etcd {

class WalError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// The directory of segments, given itself, `member` or the data directory. Throws WalError.
std::filesystem::path FindWalDirectory(const std::filesystem::path& path);

class WalReader {
 public:
  enum class Status : std::uint8_t {
    kRecord,
    kSkippedSegments,  // Segments are missing here. Reading goes on with the next that exists.
    kUnsure,           // The bytes look damaged, but may be in the middle of being written.
    // For now, the log ends:
    kEnd,
    kTornEnd,  // in an unfinished record;
    kHole,     // at blank bytes that have more data after them.
  };

  explicit WalReader(std::filesystem::path directory) : directory_(std::move(directory)) {}

  // Any status may be followed by more records. Throws WalError.
  Status Next(Record& record);

  // The segment and byte of the next record.
  [[nodiscard]] std::string Where() const;
  [[nodiscard]] double fraction_read() const;

 private:
  using Clock = std::chrono::steady_clock;
  struct Closer {
    void operator()(std::FILE* file) const { std::fclose(file); }
  };

  [[nodiscard]] std::string_view window() const { return std::string_view(buffer_).substr(used_); }
  void OpenNextSegment();
  Frame ReadAfresh();
  Status JudgeTail(const Frame& frame);
  bool StaysUnchanged(const Frame& frame);
  void RequireSameFile() const;

  std::filesystem::path directory_;
  std::filesystem::path path_;
  std::unique_ptr<std::FILE, Closer> file_;
  std::uint64_t sequence_ = 0;
  bool sealed_ = false;  // A later segment exists, so this one is final.
  std::uint64_t offset_ = 0;
  std::optional<std::uint32_t> crc_;

  std::string buffer_;  // At most one frame and 64 KiB.
  std::size_t used_ = 0;

  std::optional<std::uint64_t> suspect_digest_;
  Clock::time_point suspect_since_;

  std::uint64_t read_bytes_ = 0;
  std::uint64_t total_bytes_ = 1;
};

}  // namespace qtree::etcd

#endif  // QTREE_INTEGRATIONS_ETCD_WAL_READER_H_
