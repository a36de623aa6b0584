#include "etcd/wal_record.h"

#include <isa-l/crc.h>

#include <array>
#include <protozero/pbf_reader.hpp>

#include "qtree/event.h"

namespace qtree::etcd {
namespace {

constexpr std::size_t kLengthBytes = 8;
constexpr std::size_t kSectorBytes = 512;

enum RecordType : std::uint8_t { kMetadata = 1, kEntry, kHardState, kChecksum, kSnapshot };

// Every message in a WAL is up to three numbers and at most one string that matters.
struct Message {
  std::array<std::uint64_t, 4> numbers = {};  // By field number.
  std::string_view data = {};
};

std::optional<Message> ParseMessage(std::string_view bytes, std::uint32_t data_field = 0) {
  Message message;
  try {
    protozero::pbf_reader reader(bytes.data(), bytes.size());
    while (reader.next()) {
      const std::uint32_t field = reader.tag();
      if (reader.wire_type() == protozero::pbf_wire_type::varint &&
          field < message.numbers.size()) {
        message.numbers[field] = reader.get_uint64();
      } else if (reader.wire_type() == protozero::pbf_wire_type::length_delimited &&
                 field == data_field) {
        const protozero::data_view view = reader.get_view();
        message.data = {view.data(), view.size()};
      } else {
        reader.skip();
      }
    }
  } catch (const protozero::exception&) {
    return std::nullopt;
  }
  return message;
}

// The field numbers are those of etcd's raft.proto, record.proto and etcdserver.proto.
std::optional<Record> ParseRecord(std::uint64_t type, std::string_view bytes) {
  const std::optional<Message> message = ParseMessage(bytes, 4);
  if (!message) return std::nullopt;
  const auto& field = message->numbers;
  switch (type) {
    case kMetadata:
      return Metadata{.member = field[1], .cluster = field[2]};
    case kEntry:
      if (field[2] == 0 || field[3] == 0) return std::nullopt;
      return Entry{.term = field[2], .index = field[3], .digest = Digest(message->data) + field[1]};
    case kHardState:
      return HardState{.term = field[1], .commit = field[3]};
    case kChecksum:
      return Checksum{};
    case kSnapshot:
      if (field[2] == 0 && field[1] != 0) return std::nullopt;
      return Snapshot{.term = field[2], .index = field[1]};
    default:
      return std::nullopt;
  }
}

bool HasBlankSector(std::string_view bytes, std::uint64_t offset) {
  while (!bytes.empty()) {
    const std::string_view sector = bytes.substr(0, kSectorBytes - offset % kSectorBytes);
    if (AllZero(sector)) return true;
    bytes.remove_prefix(sector.size());
    offset += sector.size();
  }
  return false;
}

}  // namespace

std::uint32_t ExtendCrc32c(std::uint32_t crc, std::string_view bytes) {
  if (bytes.empty()) return crc;
  auto* data = reinterpret_cast<unsigned char*>(const_cast<char*>(bytes.data()));  // Only read.
  return ~crc32_iscsi(data, static_cast<int>(bytes.size()), ~crc);
}

Frame DecodeFrame(std::string_view bytes, std::uint64_t offset, std::optional<std::uint32_t> crc) {
  using enum Frame::Status;
  constexpr std::string_view kCutShort = "the file ends inside a record";
  if (AllZero(bytes.substr(0, kLengthBytes))) return {.status = kEnd};
  if (bytes.size() < kLengthBytes)
    return {.status = kShort, .size_bytes = kLengthBytes, .cause = kCutShort};

  // Seven bytes of length. The eighth has its top bit set if its low three count padding.
  std::uint64_t length = 0;
  for (std::size_t i = kLengthBytes - 1; i-- > 0;) {
    length = length << 8 | static_cast<std::uint8_t>(bytes[i]);
  }
  const auto flags = static_cast<std::uint8_t>(bytes[kLengthBytes - 1]);
  const std::uint64_t padded_length = length + ((flags & 0x80) != 0 ? flags & 7 : 0);
  if (padded_length >= kMaxRecordBytes) {
    return {.status = kCorrupt,
            .size_bytes = kLengthBytes,
            .cause = "a record claims to be 10 MiB or more"};
  }
  const std::size_t size_bytes = kLengthBytes + padded_length;
  if (bytes.size() < size_bytes)
    return {.status = kShort, .size_bytes = size_bytes, .cause = kCutShort};

  const auto invalid = [&](std::string_view cause) {
    const bool torn =
        HasBlankSector(bytes.substr(kLengthBytes, padded_length), offset + kLengthBytes);
    return Frame{.status = torn ? kTorn : kCorrupt, .size_bytes = size_bytes, .cause = cause};
  };
  const std::optional<Message> envelope = ParseMessage(bytes.substr(kLengthBytes, length), 3);
  if (!envelope) return invalid("a record is not valid protobuf");
  const std::uint64_t type = envelope->numbers[1];
  const auto stored_crc = static_cast<std::uint32_t>(envelope->numbers[2]);
  if (type == kChecksum) {
    if (crc && *crc != stored_crc) return invalid("the CRC does not continue the previous segment");
  } else if (ExtendCrc32c(crc.value_or(0), envelope->data) != stored_crc) {
    return invalid("a record fails its CRC");
  }
  const std::optional<Record> record = ParseRecord(type, envelope->data);
  if (!record) return invalid("a record has an unknown type or impossible contents");
  return {.status = kRecord, .size_bytes = size_bytes, .record = *record, .crc = stored_crc};
}

}  // namespace qtree::etcd
