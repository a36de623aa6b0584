// Puts a recording's blocks into files: begins, ends and rotates its segments, and owns up to the
// blocks that it could not write.

#ifndef QTREE_FORMATS_RECORDING_SEGMENT_FILES_H_
#define QTREE_FORMATS_RECORDING_SEGMENT_FILES_H_

#include <sys/types.h>

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>

#include "formats/recording/blocks.h"
#include "io/output_file.h"

namespace qtree::formats::recording {

// What a block stands for.
struct Contents {
  std::uint64_t events = 0;  // Losses count as events here.
  bool partial = false;
  // Resets and retires. Without one, later events would read as violations. They are kept by group,
  // what they are, and a retired source's name.
  std::map<std::tuple<std::uint64_t, std::uint64_t, std::string>, Event> orders = {};

  void AddOrder(const Event& order, std::string_view source_name);
  void Add(const Contents& more);
  [[nodiscard]] bool any() const { return events > 0 || partial; }
};

// A method that throws std::system_error leaves things so that the next call can go on.
class SegmentFiles {
 public:
  // As for RecordingOptions.
  SegmentFiles(std::string path, std::uint64_t max_bytes, bool overwrite);

  void Start(Protocol protocol);
  // The next block that is written records it as lost.
  void Drop(const Contents& contents) { dropped_.Add(contents); }
  void Write(std::string_view payload, const Contents& contents);
  void Reopen();
  void Close();

  [[nodiscard]] std::uint64_t segment_bytes() const { return segment_bytes_; }

 private:
  using Identity = std::optional<std::pair<dev_t, ino_t>>;

  [[nodiscard]] Identity IdentityAtPath() const;
  void Open();
  void AgeParts() const;
  void WriteDroppedOrders();
  void WriteData(std::string_view payload);
  void BeginSegment();
  void EndSegment(BlockType type);
  void WriteBlock(std::string prefix, std::string_view payload);

  const std::string path_;
  std::uint64_t segment_bytes_ = UINT64_MAX;
  Protocol protocol_ = Protocol::kPaxos;
  SegmentStart start_;

  std::optional<io::OutputFile> file_;
  Identity identity_;
  std::uint64_t blocks_ = 0;  // Written to this segment.
  Contents written_;
  Contents dropped_;
};

}  // namespace qtree::formats::recording

#endif  // QTREE_FORMATS_RECORDING_SEGMENT_FILES_H_
