#include "cometbft/wal.h"

#include <algorithm>
#include <cstddef>
#include <optional>
#include <protozero/varint.hpp>

#include "cometbft/messages.h"
#include "cometbft/proto.h"
#include "members/crc32c.h"

namespace qtree::cometbft {
namespace {

using members::Frame;

constexpr std::size_t kHeadBytes = 8;
constexpr std::size_t kMaxMessageBytes = (std::size_t{1} << 20) + 24;  // CometBFT's own limit.
// Enough for a message's time, and the length of what follows.
constexpr std::size_t kPreambleBytes = 32;

std::uint32_t BigEndian(std::string_view four_bytes) {
  std::uint32_t number = 0;
  for (const char byte : four_bytes) number = number << 8 | static_cast<unsigned char>(byte);
  return number;
}

// A message is two fields, each with a length. Without this, a damaged length that points past the
// end of the file would pass for an unfinished write.
bool AgreesWithLength(std::string_view message, std::size_t length) {
  if (message.size() < kPreambleBytes) return true;
  const std::size_t second = 2 + std::size_t{static_cast<unsigned char>(message[1])};
  if (message[0] != '\x0a' || second + 1 + protozero::max_varint_length > kPreambleBytes ||
      message[second] != '\x12') {
    return false;
  }
  try {
    const char* rest = message.data() + second + 1;
    const std::uint64_t rest_bytes = protozero::decode_varint(&rest, &message.back() + 1);
    return rest_bytes == length - static_cast<std::size_t>(rest - message.data());
  } catch (const protozero::exception&) {
    return false;
  }
}

Frame CheckFrame(std::string_view bytes) {
  if (members::AllZero(bytes.substr(0, kHeadBytes))) return {};
  if (bytes.size() < kHeadBytes) return Frame::Short(kHeadBytes);
  const std::size_t length = BigEndian(bytes.substr(4, 4));
  const std::string_view message = bytes.substr(kHeadBytes, length);
  if (length == 0 || length > kMaxMessageBytes || !AgreesWithLength(message, length)) {
    return {Frame::Status::kCorrupt, kHeadBytes, "a record's length is wrong"};
  }
  if (message.size() < length) return Frame::Short(kHeadBytes + length);
  if (members::ExtendCrc32c(0, message) != BigEndian(bytes.substr(0, 4))) {
    return {Frame::Status::kCorrupt, kHeadBytes + length, "a record fails its checksum"};
  }
  return {Frame::Status::kRecord, kHeadBytes + length};
}

WalRecord ParseRecord(Proto timed_message) {
  using Kind = WalRecord::Kind;
  const Proto message = timed_message[2];
  WalRecord record;
  message.ForEach(1, [&](Proto step) { record = {Kind::kAtHeight, step.Number(1)}; });
  message.ForEach(2, [&](Proto received) {
    if (const std::optional<Vote> vote = ParseVote(received[1][6][1])) {
      record = {.kind = received[2].bytes().empty() ? Kind::kOwnVote : Kind::kPeerVote,
                .vote = *vote};
    }
  });
  message.ForEach(3, [&](Proto timeout) { record = {Kind::kAtHeight, timeout.Number(2)}; });
  message.ForEach(4, [&](Proto end) { record = {Kind::kEndedHeight, end.Number(1)}; });
  if (record.height > INT64_MAX) throw members::FileError("a height is negative");
  return record;
}

}  // namespace

Frame DecodeWal(std::string_view bytes, WalRecord& record) {
  const Frame frame = CheckFrame(bytes);
  if (frame.status == Frame::Status::kShort) return frame;
  if (frame.status == Frame::Status::kRecord) {
    try {
      record = ParseRecord(Proto(bytes.substr(kHeadBytes, frame.size_bytes - kHeadBytes)));
    } catch (const members::FileError&) {
      record = {.kind = WalRecord::Kind::kGap, .cause = "a record is not one of CometBFT's"};
    }
    return frame;
  }
  for (std::size_t next = 1; next < bytes.size(); ++next) {
    if (CheckFrame(bytes.substr(next)).status != Frame::Status::kRecord) continue;
    record = {.kind = WalRecord::Kind::kGap,
              .cause = frame.status == Frame::Status::kEnd ? "a record is blank" : frame.cause};
    return {Frame::Status::kRecord, next};
  }
  return frame;
}

}  // namespace qtree::cometbft
