// The framing of the logs that LevelDB and RocksDB write. No I/O. Its user links ISA-L.
//
// Those libraries can replay a log, but not go on from a place in it, nor say where it is damaged.
// A file is blocks of 32 KiB, and a batch is split into fragments that each stay within one. A
// fragment is a masked CRC-32C (4 bytes), a length (2), a type (1) and the data, little-endian.

#ifndef QTREE_MEMBERS_BATCH_LOG_H_
#define QTREE_MEMBERS_BATCH_LOG_H_

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "members/crc32c.h"
#include "members/frame.h"

namespace qtree::members {

inline constexpr std::size_t kMaxBatchBytes = std::size_t{256} << 20;

// Of up to eight bytes.
constexpr std::uint64_t LittleEndian(std::string_view bytes) {
  std::uint64_t number = 0;
  for (auto it = bytes.rbegin(); it != bytes.rend(); ++it) {
    number = number << 8 | static_cast<unsigned char>(*it);
  }
  return number;
}

// `bytes` start at `offset` in their file. `batch` has a meaning only after a kRecord.
inline Frame DecodeBatch(std::string_view bytes, std::uint64_t offset, std::string& batch) {
  constexpr std::size_t kBlockBytes = 32'768;
  constexpr std::size_t kFragmentHeadBytes = 7;
  enum FragmentType : std::uint8_t { kWhole = 1, kFirst, kMiddle, kLast };

  batch.clear();
  for (std::size_t begin = 0, fragments = 0;; ++fragments) {
    std::size_t room = kBlockBytes - (offset + begin) % kBlockBytes;
    if (room < kFragmentHeadBytes) {
      begin += room;
      room = kBlockBytes;
    }
    const std::string_view head = bytes.substr(std::min(begin, bytes.size()), kFragmentHeadBytes);
    if (fragments == 0 && AllZero(head)) return {};
    // A batch does not say how long it is. Doubling keeps the reading of a long one linear.
    const Frame cut_short = Frame::Short(2 * (begin + room));
    if (head.size() < kFragmentHeadBytes) return cut_short;

    const std::size_t data_bytes = LittleEndian(head.substr(4, 2));
    const std::size_t end = begin + kFragmentHeadBytes + data_bytes;
    const auto damaged = [end](std::string_view cause) {
      return Frame{Frame::Status::kCorrupt, end, cause};
    };
    if (AllZero(head)) return {Frame::Status::kTorn, end, "a batch breaks off"};
    if (end - begin > room) return damaged("a fragment is longer than its block");
    if (end > kMaxBatchBytes) return damaged("a batch is over 256 MiB long");
    if (end > bytes.size()) return cut_short;

    const std::string_view typed_data = bytes.substr(end - data_bytes - 1, data_bytes + 1);
    const auto type = static_cast<std::uint8_t>(typed_data.front());
    if (type < kWhole || type > kLast) {
      return damaged("a fragment is of an unknown type; is the log recycled or compressed?");
    }
    const std::uint32_t masked_crc = std::rotr(ExtendCrc32c(0, typed_data), 15) + 0xa282'ead8;
    if (masked_crc != LittleEndian(head.substr(0, 4))) return damaged("bad checksum");
    if ((fragments == 0) != (type <= kFirst)) return damaged("a fragment is out of place");
    batch += typed_data.substr(1);
    if (type == kWhole || type == kLast) return {Frame::Status::kRecord, end};
    begin = end;
  }
}

}  // namespace qtree::members

#endif  // QTREE_MEMBERS_BATCH_LOG_H_
