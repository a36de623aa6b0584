// Feeds bytes to the write-ahead log's decoder, and keys and values to the history behind it.

#include <isa-l/crc.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <string>
#include <string_view>
#include <utility>

#include "base/model.h"
#include "ceph/history.h"
#include "members/batch_log.h"
#include "members/log_file.h"

namespace qtree::ceph {
namespace {

using namespace std::string_view_literals;

// Near the end of a block, so that short inputs reach the next.
constexpr std::uint64_t kStart = 32'768 - 40;

void ReadWal(std::string_view bytes) {
  std::string batch;
  for (std::uint64_t offset = kStart;;) {
    const members::Frame frame = members::DecodeBatch(bytes, offset, batch);
    if (frame.status != members::Frame::Status::kRecord) return;
    if (batch.size() >= frame.size_bytes || frame.size_bytes > bytes.size()) std::abort();
    bytes.remove_prefix(frame.size_bytes);
    offset += frame.size_bytes;
  }
}

// Each piece follows its length, in one byte.
std::string_view TakePiece(std::string_view& bytes) {
  if (bytes.empty()) return bytes;
  const std::string_view piece = bytes.substr(1, static_cast<unsigned char>(bytes[0]));
  bytes.remove_prefix(1 + piece.size());
  return piece;
}

// Makes a fragment of each piece. Mutation alone would never pass a checksum.
std::string Framed(std::string_view pieces) {
  std::string log;
  while (!pieces.empty()) {
    std::string piece(TakePiece(pieces));
    if (piece.empty()) {
      log += '\0';
      continue;
    }
    auto* data = reinterpret_cast<unsigned char*>(piece.data());
    const std::uint32_t crc = ~crc32_iscsi(data, static_cast<int>(piece.size()), ~0U);
    const std::uint64_t head = (std::rotr(crc, 15) + 0xa282'ead8) | (piece.size() - 1) << 32;
    for (int shift = 0; shift < 48; shift += 8) log += static_cast<char>(head >> shift);
    log += piece;
  }
  return log;
}

void ReadChanges(std::string_view bytes) {
  constexpr std::array kKeys = {"paxos\0first_committed"sv,  "paxos\0last_committed"sv,
                                "paxos\0pending_v"sv,        "paxos\0pending_pn"sv,
                                "monitor\0election_epoch"sv, "mon_sync\0in_sync"sv};
  members::EventList events;
  History history(events);
  Change change;
  while (!bytes.empty()) {
    const std::size_t step = static_cast<unsigned char>(bytes[0]);
    bytes.remove_prefix(1);
    std::string value(TakePiece(bytes));
    const std::string_view key = kKeys[step / 8 % kKeys.size()];
    switch (step % 8) {
      case 0:
        change.Put(value, TakePiece(bytes));
        break;
      case 1:
        change.Put(std::string("paxos\0"sv) + value, TakePiece(bytes));
        break;
      case 2:
        change.Put(key, (value + std::string(8, 0)).substr(0, 8));
        break;
      case 3:
        change.Delete(key);
        break;
      case 4:
        change.DeleteRange(value, key);
        break;
      case 5:
        history.Load(std::exchange(change, {}));
        break;
      default:
        history.Take(std::exchange(change, {}));
    }
  }
  for (const Event& event : events.events) {
    if (!internal::WhyInvalid(event, Protocol::kMultiPaxos).empty()) std::abort();
  }
}

}  // namespace
}  // namespace qtree::ceph

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  namespace ceph = qtree::ceph;
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  ceph::ReadWal(bytes);
  ceph::ReadWal(ceph::Framed(bytes));
  try {
    ceph::ReadChanges(bytes);
  } catch (const qtree::members::FileError&) {
    return -1;
  }
  return 0;
}
