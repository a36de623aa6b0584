#include "ceph/wal.h"

#include <isa-l/crc.h>

#include <algorithm>
#include <bit>

namespace qtree::ceph {
namespace {

using members::Frame;

constexpr std::size_t kBlockBytes = 32'768;
constexpr std::size_t kFragmentHeadBytes = 7;

enum FragmentType : std::uint8_t { kWhole = 1, kFirst, kMiddle, kLast };

std::uint32_t MaskedCrc(std::string_view bytes) {
  // ISA-L only reads them.
  auto* data = reinterpret_cast<unsigned char*>(const_cast<char*>(bytes.data()));
  return std::rotr(~crc32_iscsi(data, static_cast<int>(bytes.size()), ~0U), 15) + 0xa282'ead8;
}

}  // namespace

Frame DecodeWal(std::string_view bytes, std::uint64_t offset, std::string& batch) {
  batch.clear();
  for (std::size_t begin = 0, fragments = 0;; ++fragments) {
    std::size_t room = kBlockBytes - (offset + begin) % kBlockBytes;
    if (room < kFragmentHeadBytes) {
      begin += room;
      room = kBlockBytes;
    }
    const std::string_view head = bytes.substr(std::min(begin, bytes.size()), kFragmentHeadBytes);
    if (fragments == 0 && members::AllZero(head)) return {};
    // A batch does not say how long it is. Doubling keeps the reading of a long one linear.
    const Frame cut_short = Frame::Short(2 * (begin + room));
    if (head.size() < kFragmentHeadBytes) return cut_short;

    const std::size_t data_bytes = LittleEndian(head.substr(4, 2));
    const std::size_t end = begin + kFragmentHeadBytes + data_bytes;
    const auto damaged = [end](std::string_view cause) {
      return Frame{Frame::Status::kCorrupt, end, cause};
    };
    if (members::AllZero(head)) return {Frame::Status::kTorn, end, "a batch breaks off"};
    if (end - begin > room) return damaged("a fragment is longer than its block");
    if (end > kMaxBatchBytes) return damaged("a batch is over 256 MiB long");
    if (end > bytes.size()) return cut_short;

    const std::string_view typed_data = bytes.substr(end - data_bytes - 1, data_bytes + 1);
    const auto type = static_cast<std::uint8_t>(typed_data.front());
    if (type < kWhole || type > kLast) {
      return damaged("a fragment is of an unknown type; is the log recycled or compressed?");
    }
    if (MaskedCrc(typed_data) != LittleEndian(head.substr(0, 4))) return damaged("bad checksum");
    if ((fragments == 0) != (type <= kFirst)) return damaged("a fragment is out of place");
    batch += typed_data.substr(1);
    if (type == kWhole || type == kLast) return {Frame::Status::kRecord, end};
    begin = end;
  }
}

}  // namespace qtree::ceph
