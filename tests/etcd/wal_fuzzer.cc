// Decodes any bytes as a segment, and checks what comes out.

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <string_view>

#include "base/model.h"
#include "etcd/member_history.h"
#include "etcd/wal_record.h"
#include "etcd/wal_writer.h"

namespace qtree::etcd {
namespace {

void ReadSegment(std::string_view bytes) {
  members::EventList list;
  list.source = 1;
  MemberHistory history(list, /*may_reset=*/true);
  WalDecoder decoder;
  for (std::size_t offset = 0;;) {
    const members::Frame frame = decoder.Decode(bytes.substr(offset), offset);
    if (frame.status != members::Frame::Status::kRecord) break;
    if (frame.size_bytes == 0 || frame.size_bytes > bytes.size() - offset) std::abort();
    offset += frame.size_bytes;
    history.Read(decoder.record());
  }
  history.ReleaseHeld();
  for (const Event& event : list.events) {
    if (!internal::WhyInvalid(event, Protocol::kRaft).empty()) std::abort();
  }
}

// Random bytes seldom pass a CRC, so this frames them: a type, a length, and that much data.
void ReadAsRecords(std::string_view bytes) {
  test::WalWriter wal(1);
  while (bytes.size() >= 2) {
    const std::string_view data = bytes.substr(2, static_cast<std::uint8_t>(bytes[1]));
    wal.Record(bytes[0] & 7, data);
    bytes.remove_prefix(2 + data.size());
  }
  ReadSegment(wal.bytes());
}

}  // namespace
}  // namespace qtree::etcd

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  qtree::etcd::ReadSegment(bytes);
  qtree::etcd::ReadAsRecords(bytes);
  return 0;
}
