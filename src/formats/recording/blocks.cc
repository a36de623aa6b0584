#include "formats/recording/blocks.h"

#define ZLIB_CONST
#include <zlib.h>

namespace qtree::formats::recording {
namespace {

using wire::GetFixed;
using wire::GetVarint;
using wire::PutFixed;
using wire::PutVarint;

// A record starts with one byte: an op with these flags, or one of the other tags.
constexpr unsigned kOpMask = 0x07;
constexpr unsigned kLongForm = 0x06;  // In place of an op: a second byte gives the kind.
constexpr unsigned kHasValue = 0x08;
constexpr unsigned kNewValue = 0x10;
constexpr unsigned kNewSource = 0x20;
constexpr unsigned kNewGroup = 0x40;
constexpr unsigned kNewInstance = 0x80;

// In that second byte.
constexpr unsigned kKindMask = 0x3f;
constexpr unsigned kParentUnknown = 0x40;
constexpr unsigned kHasLink = 0x80;
static_assert(internal::kKindCount <= kKindMask + 1);

constexpr unsigned kSourceNameTag = 0x07;
constexpr unsigned kLossTag = 0x0f;
constexpr unsigned kPartialTag = 0x17;
constexpr unsigned kToggleIndexedTag = 0x1f;  // Comes right before an event.

// Zigzag, so that a small step back is small too.
void PutStep(std::string& out, std::uint64_t from, std::uint64_t to) {
  const std::uint64_t step = to - from;
  PutVarint(out, (step << 1) ^ (0 - (step >> 63)));
}

void PutStep(std::string& out, Round from, Round to) {
  PutStep(out, from.major, to.major);
  PutStep(out, from.minor, to.minor);
}

std::uint64_t GetStep(std::string_view& in, std::uint64_t from) {
  const std::uint64_t zigzag = GetVarint(in);
  return from + ((zigzag >> 1) ^ (0 - (zigzag & 1)));
}

Round GetStep(std::string_view& in, Round from) {
  return {GetStep(in, from.major), GetStep(in, from.minor)};
}

std::uint64_t Crc(std::uint32_t seed, std::string_view bytes) {
  return crc32_z(seed, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

}  // namespace

void AppendBlock(std::string& out, std::uint32_t number, std::string_view payload) {
  PutFixed(out, payload.size(), 4);
  PutFixed(out, Crc(number, std::string_view(out).substr(out.size() - 4)), 4);
  PutFixed(out, Crc(0, payload), 4);
  out += payload;
}

std::optional<std::size_t> PayloadSize(std::string_view block, std::uint32_t number) {
  const std::uint64_t crc = Crc(number, block.substr(0, 4));
  const std::uint64_t size = GetFixed(block, 4);
  if (GetFixed(block, 4) != crc || size == 0 || size > kMaxPayloadBytes) return std::nullopt;
  return size;
}

bool PayloadIsIntact(std::string_view block) {
  block.remove_prefix(8);
  const std::uint64_t crc = GetFixed(block, 4);
  return crc == Crc(0, block);
}

std::string EncodeStart(const SegmentStart& start) {
  std::string payload = {static_cast<char>(BlockType::kStart)};
  wire::PutVarints(payload, start.run, start.index, start.events_before);
  return payload + start.protocol;
}

SegmentStart DecodeStart(std::string_view payload) {
  if (GetFixed(payload, 1) != static_cast<unsigned>(BlockType::kStart)) {
    throw Damaged("a segment does not begin with a start block");
  }
  return {GetVarint(payload), GetVarint(payload), GetVarint(payload), std::string(payload)};
}

void BlockEncoder::Add(const Event& event, std::string_view source_name, Protocol protocol) {
  const EventParts parts = EventParts::Of(event, protocol);
  const bool parent_unknown = event.op == Op::kAdd && event.parent == kUnknownParent;
  const bool has_link = parts.has_link && !parent_unknown;
  const bool long_form = event.op > Op::kState || parent_unknown;
  unsigned tag = long_form ? kLongForm : static_cast<unsigned>(event.op);
  if (parts.has_value) tag |= parts.value == last_value_ ? kHasValue : kHasValue | kNewValue;
  if (event.source != last_source_) tag |= kNewSource;
  if (parts.group != last_.group) tag |= kNewGroup;
  if (parts.instance != last_.instance) tag |= kNewInstance;

  std::uint32_t source_number = 0;
  if ((tag & kNewSource) != 0 && event.source != 0) {
    const auto [entry, unseen] =
        source_numbers_.try_emplace(SourceId{event.source}, source_numbers_.size() + 1);
    source_number = entry->second;
    if (unseen) {
      PutFixed(payload_, kSourceNameTag, 1);
      wire::PutText(payload_, source_name);
    }
  }

  if (parts.indexed != last_.indexed) PutFixed(payload_, kToggleIndexedTag, 1);
  PutFixed(payload_, tag, 1);
  if (long_form) {
    const unsigned flags = (parent_unknown ? kParentUnknown : 0) | (has_link ? kHasLink : 0);
    PutFixed(payload_, static_cast<unsigned>(parts.kind) | flags, 1);
  }
  if ((tag & kNewSource) != 0) PutVarint(payload_, source_number);
  if ((tag & kNewGroup) != 0) PutStep(payload_, last_.group, parts.group);
  if ((tag & kNewInstance) != 0) PutStep(payload_, last_.instance, parts.instance);
  PutStep(payload_, last_.round, parts.round);
  if (has_link) PutStep(payload_, parts.round, parts.link);
  if ((tag & kNewValue) != 0) PutFixed(payload_, event.value, 8);

  last_ = parts;
  last_source_ = event.source;
  if (parts.has_value) last_value_ = parts.value;
}

void BlockEncoder::AddLoss(std::uint64_t events) {
  PutFixed(payload_, kLossTag, 1);
  PutVarint(payload_, events);
}

void BlockEncoder::AddPartialMark() { PutFixed(payload_, kPartialTag, 1); }

BlockDecoder::Item BlockDecoder::Next() {
  switch (const auto tag = static_cast<unsigned>(GetFixed(rest_, 1))) {
    case kSourceNameTag:
      ++source_names_;
      return {.type = Item::Type::kSourceName, .source_name = wire::GetText(rest_)};
    case kLossTag:
      return {.type = Item::Type::kLoss, .lost = GetVarint(rest_)};
    case kPartialTag:
      return {.type = Item::Type::kPartialMark};
    case kToggleIndexedTag:
      parts_.indexed = !parts_.indexed;
      DecodeEvent(static_cast<unsigned>(GetFixed(rest_, 1)));
      return {};
    default:
      DecodeEvent(tag);
      return {};
  }
}

void BlockDecoder::DecodeEvent(unsigned tag) {
  unsigned form = tag & kOpMask;
  if (form > kLongForm) throw Damaged("unknown record");
  if (form == kLongForm) {
    form = static_cast<unsigned>(GetFixed(rest_, 1));
    if ((form & kKindMask) >= internal::kKindCount) throw Damaged("unknown kind of event");
  } else if (form == static_cast<unsigned>(Op::kAdd)) {
    form |= kHasLink;
  }
  parts_.kind = static_cast<Kind>(form & kKindMask);
  const std::uint64_t source = (tag & kNewSource) != 0 ? GetVarint(rest_) : event_.source;
  if (source > source_names_) throw Damaged("an event's source was never named");
  if ((tag & kNewGroup) != 0) parts_.group = GetStep(rest_, parts_.group);
  if ((tag & kNewInstance) != 0) parts_.instance = GetStep(rest_, parts_.instance);
  parts_.round = GetStep(rest_, parts_.round);
  parts_.has_link = (form & (kHasLink | kParentUnknown)) != 0;
  if ((form & kHasLink) != 0) parts_.link = GetStep(rest_, parts_.round);
  if ((form & kParentUnknown) != 0) parts_.link = kUnknownParent;
  if ((tag & kNewValue) != 0) parts_.value = GetFixed(rest_, 8);
  parts_.has_value = (tag & kHasValue) != 0;
  parts_.StoreIn(event_, protocol_, static_cast<SourceId>(source), /*position=*/0);
}

}  // namespace qtree::formats::recording
