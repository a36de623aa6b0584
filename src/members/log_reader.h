// Reads the records of a member's log in order, while its server writes, rotates, replaces and
// purges the files.

#ifndef QTREE_MEMBERS_LOG_READER_H_
#define QTREE_MEMBERS_LOG_READER_H_

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "members/frame.h"
#include "members/log_file.h"

namespace qtree::members {

// How one system keeps its log.
class LogLayout {
 public:
  virtual ~LogLayout() = default;

  // The log's files as they are now. Only the last may still grow.
  virtual LogFiles ListFiles() = 0;
  // `bytes` start at `offset` in their file. A kRecord is consumed and never offered again, so keep
  // what it says; anything else must leave no trace, since it will be offered again.
  virtual Frame Decode(std::string_view bytes, std::uint64_t offset) = 0;
  // Whether the server starts a new file after a crash, and does not repair the old one's end.
  [[nodiscard]] virtual bool LeavesTornFiles() const { return false; }
};

class LogReader {
 public:
  enum class Status : std::uint8_t {
    kRecord,    // The layout has just decoded one.
    kNextFile,  // The next record is the first of file_number().
    kRewound,   // The file was replaced, cut or removed. Reading starts again with the oldest.
    kUnsure,    // The bytes look damaged, but may be in the middle of being written.
    // For now, the log ends:
    kEnd,
    kTornEnd,  // in an unfinished record;
    kHole,     // at blank bytes that have more data after them;
    kNoFiles,  // before it begins.
  };

  explicit LogReader(LogLayout& layout) : layout_(layout) {}

  // Any status may be followed by more records. Damage is a FileError with the file and the byte.
  Status Next();

  [[nodiscard]] std::uint64_t file_number() const { return number_; }
  // The file and the byte of the record just read, or else of the next.
  [[nodiscard]] std::string Where() const;
  [[nodiscard]] double fraction_read() const;

 private:
  using Clock = std::chrono::steady_clock;

  Status OpenNextFile();
  std::optional<Frame> DecodeAfresh();
  Status Rewind();
  [[nodiscard]] bool EndsWell(const Frame& frame) const;
  [[nodiscard]] bool EndsTorn(const Frame& frame) const;
  [[nodiscard]] std::string_view After(const Frame& frame) const;
  Status JudgeTail(const Frame& frame);
  bool StaysUnchanged(const Frame& frame);

  LogLayout& layout_;
  std::optional<LogFile> file_;  // Holds at most one frame and 64 KiB.
  std::uint64_t number_ = 0;
  std::uint64_t record_offset_ = 0;
  bool sealed_ = false;  // The server has left this file, so it is final.

  std::optional<std::uint64_t> suspect_digest_;
  Clock::time_point suspect_since_;

  std::uint64_t read_bytes_ = 0;
  std::uint64_t total_bytes_ = 1;
};

}  // namespace qtree::members

#endif  // QTREE_MEMBERS_LOG_READER_H_
