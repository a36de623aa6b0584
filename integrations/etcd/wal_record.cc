#include "etcd/wal_record.h"

#include <array>
#include <protozero/pbf_reader.hpp>

#include "members/crc32c.h"
#include "qtree/event.h"

namespace qtree::etcd {
namespace {

using members::AllZero;
using members::Frame;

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

// A change of members that was proposed has a request's id.
Entry ParseEntry(const Message& message) {
  constexpr std::uint64_t kConfChange = 1;
  enum Change : std::uint8_t { kAddNode, kRemoveNode };
  const auto& [unused, type, term, index] = message.numbers;
  Entry entry = {.term = term, .index = index, .digest = Digest(message.data) + type};
  if (type != kConfChange) return entry;
  const std::optional<Message> change = ParseMessage(message.data);
  if (!change) return entry;
  const auto& [also_unused, request, action, member] = change->numbers;
  if (request != 0 || member == 0) return entry;
  if (action == kRemoveNode) entry.removes = member;
  entry.forced = action == kRemoveNode || (action == kAddNode && term != kBootstrapTerm);
  return entry;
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
      return ParseEntry(*message);
    case kHardState:
      return HardState{.term = field[1], .vote = field[2], .commit = field[3]};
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

// A damaged length can swallow the rest of the log and pass for an unfinished write. But the record
// opens with its type, its CRC and the length of its data, which give its size again.
bool ContradictsLength(std::string_view record, std::uint64_t offset, std::uint64_t length) {
  constexpr std::size_t kHeadBytes = 16;
  if (record.size() < kHeadBytes || HasBlankSector(record.substr(0, kHeadBytes), offset)) {
    return false;
  }
  const char* at = record.data();
  const char* const end = at + kHeadBytes;
  std::uint64_t number = 0;
  try {
    for (const char tag : {'\x08', '\x10', '\x1a'}) {
      if (at == end || *at != tag) return false;
      ++at;
      number = protozero::decode_varint(&at, end);
    }
  } catch (const protozero::exception&) {
    return false;
  }
  return static_cast<std::uint64_t>(at - record.data()) + number != length;
}

}  // namespace

Frame WalDecoder::Decode(std::string_view bytes, std::uint64_t offset) {
  using enum Frame::Status;
  if (AllZero(bytes.substr(0, kLengthBytes))) return {.status = kEnd};
  if (bytes.size() < kLengthBytes) return Frame::Short(kLengthBytes);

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
            .cause = "a record claims to be 1 GiB or more"};
  }
  const std::size_t size_bytes = kLengthBytes + padded_length;
  if (ContradictsLength(bytes.substr(kLengthBytes, length), offset + kLengthBytes, length)) {
    return {kCorrupt, kLengthBytes, "a record's length does not match its contents"};
  }
  if (bytes.size() < size_bytes) return Frame::Short(size_bytes);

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
    if (crc_ && *crc_ != stored_crc)
      return invalid("the CRC does not continue the previous segment");
  } else if (members::ExtendCrc32c(crc_.value_or(0), envelope->data) != stored_crc) {
    return invalid("a record fails its CRC");
  }
  const std::optional<Record> record = ParseRecord(type, envelope->data);
  if (!record) return invalid("a record has an unknown type or impossible contents");
  record_ = *record;
  crc_ = stored_crc;
  return {.status = kRecord, .size_bytes = size_bytes};
}

}  // namespace qtree::etcd
