#include "nats/message.h"

#include <algorithm>
#include <array>
#include <optional>
#include <span>
#include <utility>

#include "base/wire.h"
#include "formats/recording/blocks.h"
#include "io/text.h"

namespace qtree::nats {
namespace {

using formats::recording::Damaged;

constexpr std::string_view kMessageMagic = "\x89qtm";

constexpr std::array kWideFields = {
    &Header::publisher, &Header::origin, &Header::inherited,   &Header::first,
    &Header::count,     &Header::stored, &Header::lost,        &Header::volume,
    &Header::since,     &Header::reset,  &Header::shard_first, &Header::shard_stored};
constexpr std::size_t kWideFieldsOfVersion1 = 7;
// From the lowest bit up.
constexpr std::array kFlags = {&Header::partial,    &Header::closed,  &Header::will,
                               &Header::rings_gone, &Header::retires, &Header::resolves};
constexpr std::array<std::size_t, kMessageVersion> kFlagsByVersion = {2, 4, kFlags.size()};

std::string_view TakeBytes(std::string_view& in, std::size_t size) {
  if (size > in.size()) throw Damaged("it is cut short");
  return wire::GetBytes(in, size);
}

std::uint64_t TakeWide(std::string_view& in) {
  std::string_view bytes = TakeBytes(in, 8);
  return wire::GetFixed(bytes, 8);
}

std::uint8_t TakeByte(std::string_view& in) {
  return static_cast<std::uint8_t>(TakeBytes(in, 1)[0]);
}

bool IsInRange(const Header& header) {
  const auto too_large = [](std::uint64_t total) { return total > kMaxTotal; };
  return header.shard <= kEveryShard &&
         std::ranges::none_of(std::array{header.inherited, header.first, header.lost}, too_large) &&
         header.stored <= header.first && header.shard_first <= header.first &&
         header.shard_stored <= header.shard_first &&
         (header.reset != 0 ? header.count == 1 : !header.retires && !header.resolves) &&
         (header.protocol || header.count == 0 || header.reset != 0) &&
         (header.totals.empty() || (header.totals.size() == kShards + 1 && header.count == 0)) &&
         std::ranges::none_of(header.totals, too_large);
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

std::string Encode(const Message& message) {
  const Header& header = message.header;
  std::string payload;
  for (const auto field : kWideFields) wire::PutFixed(payload, header.*field, 8);
  payload += static_cast<char>(header.shard);
  unsigned flags = 0;
  for (std::size_t bit = 0; bit < kFlags.size(); ++bit)
    flags |= header.*kFlags[bit] ? 1U << bit : 0;
  payload += static_cast<char>(flags);
  wire::PutText(payload, header.protocol ? Name(*header.protocol) : "");
  payload += static_cast<char>(header.totals.size());
  for (const std::uint64_t total : header.totals) wire::PutFixed(payload, total, 8);
  payload += message.records;

  std::string bytes(kMessageMagic);
  const std::uint8_t version = header.retires || header.resolves ? 3 : 2;
  bytes += static_cast<char>(version);
  formats::recording::AppendBlock(bytes, version, payload);
  return bytes;
}

Message Decode(std::string_view bytes) {
  const std::uint8_t version = TakeVersion(bytes);
  std::string_view payload = IntactPayload(bytes, version);
  Header header;
  const std::size_t fields = version == 1 ? kWideFieldsOfVersion1 : kWideFields.size();
  for (const auto field : std::span(kWideFields).first(fields)) header.*field = TakeWide(payload);
  header.shard = TakeByte(payload);
  const unsigned flags = TakeByte(payload);
  const std::size_t known_flags = kFlagsByVersion[version - 1];
  for (std::size_t bit = 0; bit < kFlags.size(); ++bit)
    header.*kFlags[bit] = (flags >> bit & 1) != 0;
  if (const std::string_view name = TakeBytes(payload, TakeByte(payload)); !name.empty()) {
    header.protocol = ParseProtocol(name);
    if (!header.protocol) throw Damaged("it names the unknown protocol " + io::Quoted(name));
  }
  header.totals.resize(version == 1 ? 0 : TakeByte(payload));
  for (std::uint64_t& total : header.totals) total = TakeWide(payload);
  if (!IsInRange(header) || flags >> known_flags != 0 || header.count > payload.size() ||
      !(header.resolves ||
        payload.starts_with(static_cast<char>(formats::recording::BlockType::kData)))) {
    throw Damaged("its header has a field out of range");
  }
  return {std::move(header), payload, version};
}

}  // namespace qtree::nats
