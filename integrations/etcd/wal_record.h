// Decodes the records of etcd's write-ahead log. No I/O.
//
// A segment is a row of frames: a little-endian 64-bit length, a protobuf record, and padding to
// eight bytes. Each record carries a CRC-32C of all the data so far, across segments.

#ifndef QTREE_INTEGRATIONS_ETCD_WAL_RECORD_H_
#define QTREE_INTEGRATIONS_ETCD_WAL_RECORD_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <variant>

namespace qtree::etcd {

// etcd 3.4 refuses records of this size too.
inline constexpr std::size_t kMaxRecordBytes = std::size_t{10} << 20;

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
};

struct HardState {
  std::uint64_t term = 0;
  std::uint64_t commit = 0;
};

// Names the last entry of a snapshot that the member took or received.
struct Snapshot {
  std::uint64_t term = 0;
  std::uint64_t index = 0;
};

using Record = std::variant<Checksum, Metadata, Entry, HardState, Snapshot>;

struct Frame {
  enum class Status : std::uint8_t {
    kRecord,
    kEnd,      // No bytes, or the zeros of preallocated space.
    kShort,    // The bytes end inside the frame.
    kTorn,     // Invalid, with a sector of zeros: a write that did not finish.
    kCorrupt,  // Invalid otherwise.
  };

  Status status = Status::kEnd;
  std::size_t size_bytes = 0;  // What the frame takes, or would take.
  Record record = {};
  std::uint32_t crc = 0;        // To pass with the next frame.
  std::string_view cause = {};  // Why it is not a record.
};

// `bytes` start at `offset` in their segment. `crc` is empty if no frame before has been read.
Frame DecodeFrame(std::string_view bytes, std::uint64_t offset, std::optional<std::uint32_t> crc);

std::uint32_t ExtendCrc32c(std::uint32_t crc, std::string_view bytes);

inline bool AllZero(std::string_view bytes) {
  return bytes.find_first_not_of('\0') == std::string_view::npos;
}

}  // namespace qtree::etcd

#endif  // QTREE_INTEGRATIONS_ETCD_WAL_RECORD_H_
