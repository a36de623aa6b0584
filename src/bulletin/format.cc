#include "bulletin/format.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "base/model.h"
#include "base/text.h"
#include "base/wire.h"

namespace qtree::bulletin {

namespace {

using internal::IsLog;
using wire::GetAtMost;
using wire::GetFixed;
using wire::GetVarint;

constexpr std::uint64_t kVersion = 1;
constexpr std::size_t kSizeOffset = 2;
constexpr int kChecksumBytes = 8;
constexpr std::size_t kMaxNameBytes = 48;

constexpr unsigned kBlank = 1;
constexpr unsigned kIndexed = 2;

// A record's first byte has one of these below, or else a Kind, and flags above.
constexpr unsigned kKindBits = 0x0f;
constexpr unsigned kSumRecord = 0x0f;
static_assert(internal::kLastKind == Kind::kRetire, "a later kind needs a new version to be told");
constexpr unsigned kOffer = 0x10;
constexpr unsigned kHasValue = 0x10;
constexpr unsigned kWideValue = 0x20;
constexpr unsigned kPaired = 0x40;
constexpr unsigned kOnTrunk = 0x80;
constexpr unsigned kRetired = 0x80;  // In a promise, which is on no trunk: a count comes last.

bool MayBeTold(const Note& note, Protocol protocol) {
  const Kind kind = note.event.kind();
  return (kind == Kind::kBase || internal::TraitsOf(kind).topic != internal::Topic::kHistory) &&
         (!note.on_trunk || IsLog(protocol)) &&
         internal::WhyInvalid(note.event.From(note.source.empty() ? 0 : 1), protocol).empty();
}

Round GetRound(std::string_view& in) { return {GetVarint(in), GetVarint(in)}; }

std::string GetName(std::string_view& in) {
  return std::string(wire::GetBytes(in, GetAtMost(in, kMaxNameBytes)));
}

std::string SumRecord(const Sum& record) {
  const auto& [first, last, count, entries, values] = record.sum;
  std::string out(1, static_cast<char>(kSumRecord | (record.is_offer ? kOffer : 0)));
  wire::PutVarints(out, first.major, first.minor, last.major - first.major,
                   last.minor - (last.major == first.major ? first.minor : 0));
  wire::PutFixed(out, entries, 8);
  wire::PutFixed(out, values, 8);
  return out;
}

Sum GetSum(std::string_view& in, unsigned head) {
  internal::ValueSum sum = {GetRound(in), GetRound(in), 0, GetFixed(in, 8), GetFixed(in, 8)};
  if (sum.last.major == 0) sum.last.minor += sum.first.minor;
  sum.last.major += sum.first.major;
  if (sum.last < sum.first) throw wire::Damaged("a range ends before it begins");
  return {sum, (head & kOffer) != 0};
}

Note GetNote(std::string_view& in, unsigned head, const Heading& heading,
             std::vector<std::string>& names) {
  const auto kind = static_cast<Kind>(head & kKindBits);
  const std::size_t name = GetAtMost(in, names.size());
  if (name == names.size()) names.push_back(GetName(in));

  Event event = internal::BlankEvent(kind);
  if ((head & kPaired) != 0) {
    if (kind != Kind::kApply && kind != Kind::kVote) throw wire::Damaged("a stray second round");
    event = kind == Kind::kVote ? Event::Vote({}, 0, {}) : Event::ApplyAfter({}, {});
  }
  event = event.InGroup(heading.group).InInstance(IsLog(heading.protocol) ? 0 : GetVarint(in));
  event.round = GetRound(in);
  if (kind == Kind::kAdd || (head & kPaired) != 0) event.parent = GetRound(in);
  if (kind >= Kind::kQuorum) {
    event.parent.major |= GetAtMost(in, internal::kDetailMask);
    event.parent.minor = GetVarint(in);
  }
  event.has_value = (head & kHasValue) != 0;
  if (event.has_value) event.value = (head & kWideValue) != 0 ? GetFixed(in, 8) : GetVarint(in);

  const bool is_promise = internal::IsPromise(event);
  Note note = {event, names[name], !is_promise && (head & kOnTrunk) != 0,
               is_promise && (head & kRetired) != 0 ? GetVarint(in) : 0};
  if (!MayBeTold(note, heading.protocol)) throw wire::Damaged("an event cannot be checked");
  return note;
}

}  // namespace

std::string ShortName(std::string name) {
  if (name.size() <= kMaxNameBytes) return name;
  return internal::Shortened(name, kMaxNameBytes - 19) + internal::Hex(Digest(name), 16);
}

Bulletin Read(std::string_view& in) {
  std::string_view start = in;
  if (GetFixed(start, 1) != kVersion) throw wire::Damaged("it is of an unknown version");
  const std::uint64_t protocol = GetAtMost(start, internal::kProtocolCount - 1);
  const std::uint64_t size = GetFixed(start, 2);
  if (size > kMaxBytes || size < kChecksumBytes) throw wire::Damaged("its size is impossible");
  std::string_view body = wire::GetBytes(in, size - kChecksumBytes);
  if (GetFixed(in, kChecksumBytes) != Digest(body)) throw wire::Damaged("its checksum is wrong");
  wire::GetBytes(body, kSizeOffset + 2);

  Bulletin bulletin;
  Heading& heading = bulletin.heading;
  heading.protocol = static_cast<Protocol>(protocol);
  heading.sender = static_cast<std::uint32_t>(GetFixed(body, 4));
  heading.group = GetVarint(body);
  const std::uint64_t flags = GetAtMost(body, kBlank | kIndexed);
  heading.is_blank = (flags & kBlank) != 0;
  heading.indexed = (flags & kIndexed) != 0;
  heading.resets = static_cast<std::uint32_t>(GetAtMost(body, UINT32_MAX));
  heading.name = GetName(body);

  std::vector<std::string> names = {"", heading.name};
  while (!body.empty()) {
    const auto head = static_cast<unsigned>(GetFixed(body, 1));
    if ((head & kKindBits) == kSumRecord) {
      bulletin.sums.push_back(GetSum(body, head));
    } else {
      bulletin.notes.push_back(GetNote(body, head, heading, names));
    }
  }
  return bulletin;
}

Writer::Writer(const Heading& heading) : protocol_(heading.protocol), names_{"", heading.name} {
  bytes_.reserve(kMaxBytes);
  wire::PutVarints(bytes_, kVersion, heading.protocol, 0, 0);
  wire::PutFixed(bytes_, heading.sender, 4);
  wire::PutVarints(bytes_, heading.group,
                   (heading.is_blank ? kBlank : 0) | (heading.indexed ? kIndexed : 0),
                   heading.resets);
  wire::PutText(bytes_, heading.name);
}

bool Writer::Add(const Note& note) {
  const auto repeats = [&](const Note& other) { return note.SaysTheSameAs(other); };
  if (!MayBeTold(note, protocol_) || std::ranges::any_of(notes_, repeats)) return true;

  const Event& event = note.event;
  const Kind kind = event.kind();
  const bool is_paired = event.op == internal::kPairedOp;
  const bool is_wide = event.has_value && event.value >> 49 != 0;
  std::string out(1, static_cast<char>(
                         static_cast<unsigned>(kind) | (event.has_value ? kHasValue : 0) |
                         (is_wide ? kWideValue : 0) | (is_paired ? kPaired : 0) |
                         (note.on_trunk ? kOnTrunk : 0) | (note.retirements != 0 ? kRetired : 0)));
  const auto name = std::ranges::find(names_, note.source);
  wire::PutVarint(out, name - names_.begin());
  if (name == names_.end()) wire::PutText(out, note.source);
  if (!IsLog(protocol_)) wire::PutVarint(out, event.instance);
  wire::PutVarints(out, event.round.major, event.round.minor);
  if (kind == Kind::kAdd || is_paired)
    wire::PutVarints(out, event.parent.major, event.parent.minor);
  if (kind >= Kind::kQuorum)
    wire::PutVarints(out, event.parent.major & internal::kDetailMask, event.parent.minor);
  if (event.has_value)
    is_wide ? wire::PutFixed(out, event.value, 8) : wire::PutVarint(out, event.value);

  if (note.retirements != 0) wire::PutVarint(out, note.retirements);
  if (!Append(out)) return false;
  if (name == names_.end()) names_.push_back(note.source);
  notes_.push_back(note);
  return true;
}

bool Writer::Add(const Sum& sum) {
  const std::string record = SumRecord(sum);
  if (std::ranges::count(sums_, record.substr(1)) != 0) return true;
  if (!Append(record)) return false;
  sums_.push_back(record.substr(1));
  return true;
}

std::size_t Writer::BytesOf(const Sum& sum) { return SumRecord(sum).size(); }

bool Writer::Append(std::string_view record) {
  if (record.size() > room_bytes()) return false;
  bytes_ += record;
  return true;
}

std::size_t Writer::room_bytes() const { return kMaxBytes - kChecksumBytes - bytes_.size(); }

std::string Writer::Finish() && {
  const std::size_t size = bytes_.size() + kChecksumBytes;
  bytes_[kSizeOffset] = static_cast<char>(size);
  bytes_[kSizeOffset + 1] = static_cast<char>(size >> 8);
  wire::PutFixed(bytes_, Digest(bytes_), kChecksumBytes);
  bytes_.shrink_to_fit();
  return std::move(bytes_);
}

}  // namespace qtree::bulletin
