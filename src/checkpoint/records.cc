#include "checkpoint/records.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <optional>
#include <utility>

#include "base/wire.h"

namespace qtree::checkpoint {
namespace {

using internal::Collector;
using internal::Finding;
using internal::Incidents;
using wire::GetAtMost;
using wire::GetVarint;
using wire::PutVarints;

// The first byte of a record that is not an event.
enum class Tag : std::uint8_t {
  kAfresh = EventCodec::kOps,
  kName,
  kFact,
  kFindingsBeforeVersion3,
  kFindings
};

// Added to a finding's `proven`, from version 2. Culprits then follow it, and follow its incident.
constexpr std::uint64_t kNamesCulprits = 2;

// Version 1 named the first witness of these rules, and nobody else.
SourceId CulpritInVersion1(const Finding& finding) {
  const bool blames = internal::TraitsOf(finding.rule, {}).blame == internal::Blame::kFirstWitness;
  return blames && finding.proven ? finding.witnesses.events[0].source : 0;
}

// It kept no more of an incident's other violations than their rules.
void ConvictAsInVersion1(Incidents::Record& incident) {
  incident.culprits.Add(incident.first);
  incident.forked = ShowsFork(incident.first);
  for (int number = 0; number < internal::kRuleCount; ++number) {
    const auto rule = static_cast<Rule>(number);
    if (incident.by_rule[number] == 0 || rule == incident.first.rule) continue;
    incident.culprits.pardoned |= internal::Culprits::PardonedBy(rule);
    incident.forked |= incident.first.proven && internal::TraitsOf(rule, {}).shows_fork;
  }
}

std::string Tagged(Tag tag) { return {static_cast<char>(tag)}; }

// With its length, so that a later release may have more.
template <typename Number, std::size_t kCount>
void PutList(std::string& record, const std::array<Number, kCount>& numbers) {
  PutVarints(record, kCount);
  for (const Number number : numbers) PutVarints(record, number);
}

template <typename Number, std::size_t kCount>
void GetList(std::string_view& in, std::array<Number, kCount>& numbers,
             std::uint64_t limit = UINT64_MAX) {
  for (Number& number : std::span(numbers).first(GetAtMost(in, kCount))) {
    number = static_cast<Number>(GetAtMost(in, limit));
  }
}

// Zero stands for none.
std::uint64_t StoredTime(std::optional<std::chrono::sys_seconds> time) {
  return time ? time->time_since_epoch().count() + 1 : 0;
}

std::optional<std::chrono::sys_seconds> GetTime(std::string_view& in) {
  const std::uint64_t stored = GetVarint(in);
  if (stored == 0) return std::nullopt;
  return std::chrono::sys_seconds(std::chrono::seconds(stored - 1));
}

void PutCase(std::string& record, const internal::Case& status) {
  PutVarints(record, status.origin.major, status.origin.minor, StoredTime(status.began),
             StoredTime(status.resolved));
  wire::PutText(record, status.comment);
  PutVarints(record, status.witnesses.size());
  for (const std::uint32_t hash : status.witnesses) wire::PutFixed(record, hash, 4);
}

internal::Case GetCase(std::string_view& in) {
  internal::Case status = {.origin = {GetVarint(in), GetVarint(in)},
                           .began = GetTime(in),
                           .resolved = GetTime(in),
                           .comment = std::string(wire::GetText(in))};
  status.witnesses.resize(GetAtMost(in, internal::Case::kMaxWitnesses));
  for (std::uint32_t& hash : status.witnesses)
    hash = static_cast<std::uint32_t>(wire::GetFixed(in, 4));
  return status;
}

}  // namespace

Block EncodeBookmark(const Bookmark& bookmark) {
  Block block = {Block::Kind::kBookmark, {}};
  const Collector::Doubts& doubts = bookmark.doubts;
  PutVarints(block.payload, doubts.lost, doubts.unchecked, doubts.partial,
             bookmark.announced_incidents);
  block.payload += bookmark.input;
  return block;
}

Bookmark DecodeBookmark(std::string_view payload) {
  const Collector::Doubts doubts = {GetVarint(payload), GetVarint(payload),
                                    GetAtMost(payload, 1) != 0};
  const std::uint64_t announced_incidents = GetVarint(payload);
  return {std::string(payload), doubts, announced_incidents};
}

Block EncodeFindings(Protocol protocol, const Collector::Findings& findings) {
  Block block = {Block::Kind::kFindings, {}};
  RecordWriter writer(protocol, [&](Block records) { block.payload = std::move(records.payload); });
  writer.NoteFindings(findings);
  writer.Flush();
  return block;
}

RecordWriter::RecordWriter(Protocol protocol, std::function<void(Block)> on_block)
    : protocol_(protocol), on_block_(std::move(on_block)), codec_(protocol) {}

void RecordWriter::Accept(std::span<const Event> events) {
  constexpr std::size_t kStepEvents = 64;
  while (!events.empty()) {
    if (kBlockBytes - used_bytes_ < kStepEvents * EventCodec::kMaxEventBytes) Flush();
    const auto step = events.first(std::min(events.size(), kStepEvents));
    used_bytes_ = codec_.Encode(step, &buffer_[used_bytes_]) - buffer_.data();
    events = events.subspan(step.size());
  }
}

void RecordWriter::Note(const internal::Fact& fact) {
  std::string record = Tagged(Tag::kFact);
  wire::PutFixed(record, static_cast<std::uint8_t>(fact.kind), 1);
  PutEvent(record, fact.event);
  for (const std::uint64_t number : fact.numbers) PutVarints(record, number);
  Put(record);
}

void RecordWriter::NoteName(std::string_view name) {
  std::string record = Tagged(Tag::kName);
  wire::PutText(record, name);
  Put(record);
}

void RecordWriter::NoteFindings(const Collector::Findings& findings) {
  std::string record = Tagged(Tag::kFindings);
  PutList(record, findings.by_rule);
  PutVarints(record, findings.listed.size());
  for (const Collector::Listed& listed : findings.listed) {
    PutFinding(record, listed.finding);
    PutVarints(record, listed.sequence);
  }
  const Incidents::Past& incidents = findings.incidents;
  PutVarints(record, incidents.count, incidents.next_sequence, incidents.resolved,
             incidents.records.size());
  for (const Incidents::Record& incident : incidents.records) {
    PutFinding(record, incident.first);
    PutVarints(record, incident.begin.major, incident.begin.minor, incident.end.major,
               incident.end.minor, incident.sequence, incident.findings);
    PutList(record, incident.by_rule);
    PutList(record, incident.sources);
    PutVarints(record, incident.forked, incident.culprits.pardoned,
               incident.culprits.charges.size());
    for (const auto& [source, rules] : incident.culprits.charges) PutVarints(record, source, rules);
    PutCase(record, incident.status);
    PutVarints(record, incident.divergence.has_value());
    if (const internal::Divergence& events = incident.divergence) {
      for (const Event& event : *events) PutEvent(record, event);
    }
  }
  Put(record);
}

void RecordWriter::StartAfresh() {
  codec_ = EventCodec(protocol_);
  Put(Tagged(Tag::kAfresh));
}

void RecordWriter::Flush() {
  if (used_bytes_ == 0) return;
  on_block_({Block::Kind::kRecords, buffer_.substr(0, std::exchange(used_bytes_, 0))});
}

void RecordWriter::PutEvent(std::string& record, const Event& event) {
  std::array<char, EventCodec::kMaxEventBytes> bytes;
  record.append(bytes.data(), codec_.Encode({&event, 1}, bytes.data()));
}

void RecordWriter::PutFinding(std::string& record, const Finding& finding) {
  PutVarints(record, finding.rule, kNamesCulprits + finding.proven, finding.follow_up,
             finding.group, finding.instance, finding.position, finding.resets,
             finding.witnesses.count);
  for (const Event& witness : finding.witnesses.all()) PutEvent(record, witness);
  PutVarints(record, finding.culprit, finding.followers);
}

void RecordWriter::Put(std::string_view record) {
  if (record.size() > kBlockBytes - used_bytes_) Flush();
  if (record.size() > kBlockBytes) return on_block_({Block::Kind::kRecords, std::string(record)});
  used_bytes_ += record.copy(&buffer_[used_bytes_], record.size());
}

void RecordReader::Read(std::string_view payload) {
  const auto at_event = [&] {
    return !payload.empty() && static_cast<unsigned char>(payload[0]) < EventCodec::kOps;
  };
  while (!payload.empty()) {
    batch_.clear();
    while (at_event() && batch_.size() < kBatchEvents) batch_.push_back(codec_.Decode(payload));
    batch_.empty() ? ReadOther(payload) : sink_.Accept(batch_);
  }
}

void RecordReader::ReadOther(std::string_view& in) {
  switch (static_cast<Tag>(wire::GetFixed(in, 1))) {
    case Tag::kAfresh:
      codec_ = EventCodec(protocol_);
      return;
    case Tag::kName:
      return sink_.NoteName(wire::GetText(in));
    case Tag::kFact:
      return sink_.Note({static_cast<internal::Fact::Kind>(wire::GetFixed(in, 1)),
                         codec_.Decode(in),
                         {GetVarint(in), GetVarint(in), GetVarint(in), GetVarint(in)}});
    case Tag::kFindingsBeforeVersion3:
      return sink_.NoteFindings(GetFindings(in, /*has_cases=*/false));
    case Tag::kFindings:
      return sink_.NoteFindings(GetFindings(in, /*has_cases=*/true));
  }
  throw wire::Damaged("a record is of an unknown kind");
}

Finding RecordReader::GetFinding(std::string_view& in) {
  const auto rule = static_cast<Rule>(GetAtMost(in, internal::kRuleCount - 1));
  const std::uint64_t form = GetAtMost(in, kNamesCulprits + 1);
  names_culprits_ = form >= kNamesCulprits;
  Finding finding = {.rule = rule,
                     .proven = form % kNamesCulprits != 0,
                     .follow_up = GetAtMost(in, 1) != 0,
                     .group = GetVarint(in),
                     .instance = GetVarint(in),
                     .position = GetVarint(in),
                     .resets = static_cast<std::uint32_t>(GetAtMost(in, UINT32_MAX))};
  for (std::uint64_t left = GetAtMost(in, finding.witnesses.events.size()); left > 0; --left) {
    finding.witnesses.Append(codec_.Decode(in));
  }
  if (finding.witnesses.count == 0) throw wire::Damaged("a violation has no witness");
  finding.culprit = names_culprits_ ? static_cast<SourceId>(GetAtMost(in, kMaxSourceId))
                                    : CulpritInVersion1(finding);
  if (names_culprits_) finding.followers = static_cast<std::uint8_t>(GetAtMost(in, UINT8_MAX));
  return finding;
}

Incidents::Record RecordReader::GetIncident(std::string_view& in) {
  Incidents::Record incident = {.first = GetFinding(in),
                                .begin = {GetVarint(in), GetVarint(in)},
                                .end = {GetVarint(in), GetVarint(in)},
                                .sequence = GetVarint(in),
                                .findings = GetVarint(in)};
  GetList(in, incident.by_rule);
  GetList(in, incident.sources, kMaxSourceId);
  if (!names_culprits_) {
    ConvictAsInVersion1(incident);
    return incident;
  }
  const auto get_rules = [&] { return static_cast<std::uint32_t>(GetAtMost(in, UINT32_MAX)); };
  incident.forked = GetAtMost(in, 1) != 0;
  incident.culprits.pardoned = get_rules();
  for (std::uint64_t left = GetAtMost(in, internal::Culprits::kMaxCharged); left > 0; --left) {
    incident.culprits.charges.push_back(
        {static_cast<SourceId>(GetAtMost(in, kMaxSourceId)), get_rules()});
  }
  return incident;
}

Collector::Findings RecordReader::GetFindings(std::string_view& in, bool has_cases) {
  Collector::Findings findings;
  GetList(in, findings.by_rule);
  for (std::uint64_t left = GetVarint(in); left > 0; --left) {
    findings.listed.push_back({GetFinding(in), GetVarint(in)});
  }
  findings.incidents = {.count = GetVarint(in), .next_sequence = GetVarint(in)};
  if (has_cases) findings.incidents.resolved = GetAtMost(in, findings.incidents.count);
  for (std::uint64_t left = GetVarint(in); left > 0; --left) {
    Incidents::Record& incident = findings.incidents.records.emplace_back(GetIncident(in));
    incident.status = has_cases ? GetCase(in) : internal::Case{.origin = incident.begin};
    if (!has_cases) {
      incident.status.Note(incident.first);
      incident.divergence = DivergenceIn(incident.first);
    } else if (GetAtMost(in, 1) != 0) {
      incident.divergence = {codec_.Decode(in), codec_.Decode(in)};
    }
  }
  return findings;
}

}  // namespace qtree::checkpoint
