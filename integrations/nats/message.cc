#include "nats/message.h"

#include <array>
#include <charconv>
#include <optional>
#include <span>
#include <stdexcept>

#include "formats/recording/blocks.h"
#include "io/text.h"

namespace qtree::nats {
namespace {

using formats::recording::Damaged;

constexpr std::string_view kMessageMagic = "\x89qtm";
constexpr unsigned kPartialFlag = 1;
constexpr unsigned kClosedFlag = 2;

constexpr std::array kWideFields = {
    &Header::publisher, &Header::origin, &Header::inherited, &Header::first, &Header::count,
    &Header::stored,    &Header::lost,   &Header::volume,    &Header::since, &Header::reset};
constexpr std::size_t kWideFieldsOfVersion1 = 7;

std::string_view TakeBytes(std::string_view& in, std::size_t size) {
  if (size > in.size()) throw Damaged("it is cut short");
  const std::string_view bytes = in.substr(0, size);
  in.remove_prefix(size);
  return bytes;
}

std::uint8_t TakeByte(std::string_view& in) {
  return static_cast<std::uint8_t>(TakeBytes(in, 1)[0]);
}

std::uint8_t TakeVersion(std::string_view& in) {
  if (!in.starts_with(kMessageMagic)) throw Damaged("it is not a qtree message");
  in.remove_prefix(kMessageMagic.size());
  const std::uint8_t version = TakeByte(in);
  if (version == 0 || version > kMessageVersion) {
    throw Damaged("it has format version " + std::to_string(version) +
                  ", and this qtree reads up to version " + std::to_string(kMessageVersion));
  }
  return version;
}

// From version 2 the block's number is the version, which a checksum thus covers.
std::string_view IntactPayload(std::string_view bytes, std::uint8_t version) {
  std::string_view payload = bytes;
  TakeBytes(payload, formats::recording::kBlockHeaderBytes);
  if (formats::recording::PayloadSize(bytes, version == 1 ? 0 : version) != payload.size() ||
      !formats::recording::PayloadIsIntact(bytes)) {
    throw Damaged("it fails its checksum");
  }
  return payload;
}

}  // namespace

Partition Partition::Parse(std::string_view text) {
  const auto read = [](std::string_view digits, unsigned& number) {
    const auto [end, error] = std::from_chars(digits.begin(), digits.end(), number);
    return error == std::errc() && end == digits.end();
  };
  Partition partition;
  const std::size_t slash = text.find('/');
  if (slash == std::string_view::npos || !read(text.substr(0, slash), partition.index) ||
      !read(text.substr(slash + 1), partition.count) || partition.index >= partition.count ||
      partition.count > kShards) {
    throw std::invalid_argument("--partition: " + io::Quoted(text) +
                                " is not K/N, with K from 0 to N - 1 and N from 1 to 64");
  }
  return partition;
}

std::string Encode(const Message& message) {
  const Header& header = message.header;
  std::string payload;
  for (const auto field : kWideFields) {
    for (int shift = 0; shift < 64; shift += 8)
      payload += static_cast<char>(header.*field >> shift);
  }
  payload += static_cast<char>(header.shard);
  payload += static_cast<char>(header.partial * kPartialFlag | header.closed * kClosedFlag);
  payload += static_cast<char>(Name(header.protocol).size());
  payload += Name(header.protocol);
  payload += message.records;

  std::string bytes(kMessageMagic);
  bytes += static_cast<char>(kMessageVersion);
  formats::recording::AppendBlock(bytes, kMessageVersion, payload);
  return bytes;
}

Message Decode(std::string_view bytes) {
  const std::uint8_t version = TakeVersion(bytes);
  std::string_view payload = IntactPayload(bytes, version);
  Header header;
  const std::size_t fields = version == 1 ? kWideFieldsOfVersion1 : kWideFields.size();
  for (const auto field : std::span(kWideFields).first(fields)) {
    for (int shift = 0; shift < 64; shift += 8) {
      header.*field |= std::uint64_t{TakeByte(payload)} << shift;
    }
  }
  header.shard = TakeByte(payload);
  const unsigned flags = TakeByte(payload);
  header.partial = (flags & kPartialFlag) != 0;
  header.closed = (flags & kClosedFlag) != 0;
  const std::string_view name = TakeBytes(payload, TakeByte(payload));
  const std::optional<Protocol> protocol = ParseProtocol(name);
  if (!protocol) throw Damaged("it names the unknown protocol " + io::Quoted(name));
  header.protocol = *protocol;
  if (header.shard > kEveryShard || flags > (kPartialFlag | kClosedFlag) ||
      header.inherited > kMaxTotal || header.first > kMaxTotal || header.lost > kMaxTotal ||
      header.count > payload.size() || header.stored > header.first ||
      (header.reset != 0 && header.count != 1) ||
      !payload.starts_with(static_cast<char>(formats::recording::Kind::kData))) {
    throw Damaged("its header has a field out of range");
  }
  return {header, payload, version};
}

}  // namespace qtree::nats
