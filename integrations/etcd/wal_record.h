// Decodes the records of etcd's write-ahead log. No I/O.
//
// A segment is a row of frames: a little-endian 64-bit length, a protobuf record, and padding to
// eight bytes. Each record carries a CRC-32C of all the data so far, across segments. Versions 3.4
// to 3.6 differ only in fields that are skipped here.

#ifndef QTREE_INTEGRATIONS_ETCD_WAL_RECORD_H_
#define QTREE_INTEGRATIONS_ETCD_WAL_RECORD_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <variant>

#include "members/frame.h"

namespace qtree::etcd {

// etcd itself has had no limit since 3.5.5. One record is in memory at a time.
inline constexpr std::size_t kMaxRecordBytes = std::size_t{1} << 30;

// Each founding member makes up this term's entries for itself. The first election is for term 2.
inline constexpr std::uint64_t kBootstrapTerm = 1;

// Opens a segment, and carries the checksum over from the one before.
struct Checksum {};

struct Metadata {
  std::uint64_t member = 0;
  std::uint64_t cluster = 0;

  friend bool operator==(const Metadata&, const Metadata&) = default;
};

struct Entry {
  std::uint64_t term = 0;
  std::uint64_t index = 0;
  std::uint64_t digest = 0;
  // A change of members that --force-new-cluster made up, and no leader proposed.
  bool forced = false;
  std::optional<std::uint64_t> removes = {};  // The member that a forced entry removes.
};

struct HardState {
  std::uint64_t term = 0;
  std::uint64_t vote = 0;
  std::uint64_t commit = 0;
};

// Names the last entry of a snapshot that the member took or received.
struct Snapshot {
  std::uint64_t term = 0;
  std::uint64_t index = 0;
};

using Record = std::variant<Checksum, Metadata, Entry, HardState, Snapshot>;

class WalDecoder {
 public:
  // `bytes` start at `offset` in their segment. The first frame given sets the CRC.
  members::Frame Decode(std::string_view bytes, std::uint64_t offset);
  // The last one decoded.
  [[nodiscard]] const Record& record() const { return record_; }

 private:
  Record record_;
  std::optional<std::uint32_t> crc_;
};

}  // namespace qtree::etcd

#endif  // QTREE_INTEGRATIONS_ETCD_WAL_RECORD_H_
