// Feeds bytes to the log's decoder, the history behind it, and the parser of `srvr` replies.

#include <zlib.h>

#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "base/model.h"
#include "zookeeper/history.h"
#include "zookeeper/jute.h"
#include "zookeeper/srvr.h"
#include "zookeeper/txn_log.h"

namespace qtree::zookeeper {
namespace {

void ReadLog(std::string_view bytes, std::uint64_t offset) {
  members::EventList events;
  History history(events, [] { return std::set<Zxid>{0, 0x2'0000'0000}; });
  std::optional<Txn> txn;
  while (true) {
    const members::Frame frame = DecodeLog(bytes, offset, txn);
    if (frame.status != members::Frame::Status::kRecord) break;
    if (frame.size_bytes == 0 || frame.size_bytes > bytes.size()) std::abort();
    bytes.remove_prefix(frame.size_bytes);
    offset += frame.size_bytes;
    if (!txn) continue;
    if (const std::optional<Opening> opening = history.Take(*txn)) ReportOpening(*opening, events);
  }
  for (const Event& event : events.events) {
    if (!internal::WhyInvalid(event, Protocol::kZab).empty()) std::abort();
    if (event.op == Op::kAdd && event.parent >= event.round) std::abort();
  }
}

// Each body follows its length, in one byte. Mutation alone would never pass a checksum.
std::string Framed(std::string_view bodies) {
  std::string log;
  while (!bodies.empty()) {
    const std::string_view body = bodies.substr(1, static_cast<unsigned char>(bodies[0]));
    bodies.remove_prefix(1 + body.size());
    const auto* data = reinterpret_cast<const Bytef*>(body.data());
    log += test::jute::Long(adler32_z(1, data, body.size())) + test::jute::Text(body) + 'B';
  }
  return log;
}

}  // namespace
}  // namespace qtree::zookeeper

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  namespace zookeeper = qtree::zookeeper;
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  zookeeper::ReadLog(bytes, 0);
  zookeeper::ReadLog(bytes, 16);
  zookeeper::ReadLog(zookeeper::Framed(bytes), 16);
  zookeeper::ParseSrvrReply(bytes);
  return 0;
}
