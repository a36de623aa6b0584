#include "report/incidents.h"

#include <algorithm>
#include <functional>
#include <iterator>
#include <span>
#include <utility>

#include "check/account/claim.h"
#include "report/blocks.h"

namespace qtree::internal {

namespace {

using Record = Incidents::Record;

// Both ends are included. A decree's instance stands where a log's term does.
std::pair<Round, Round> StretchOf(const Finding& finding, Model model) {
  const auto witnesses = finding.witnesses.all();
  const Event& first = witnesses.front();
  if (IsUnlocated(finding)) {
    const Event& last = witnesses.back();
    if (model == Model::kLog) return {first.round, last.round};
    return {{first.instance, 0}, {last.instance, 0}};
  }
  if (model != Model::kLog) {
    return {{finding.instance},
            {finding.rule == Rule::kStaleReply ? first.instance : finding.instance}};
  }
  switch (finding.rule) {
    case Rule::kSkippedCommit:
      return {Successor(first.parent), first.round};
    case Rule::kApplyUncommitted:
      if (!finding.proven) break;
      return {Successor(witnesses[1].parent), witnesses[1].round};
    case Rule::kLogDiverged:
      return std::minmax(first.round, witnesses[1].round);
    case Rule::kTwoLeaders:
    case Rule::kDoubleVote:
      return {{first.round.major, 0}, {first.round.major, UINT64_MAX}};
    case Rule::kForgotAck:
      // The entries of that term which the replica lacks.
      return {std::max(Successor(*witnesses[1].last()), Round{first.round.major, 0}),
              std::min(first.round, witnesses[2].round)};
    case Rule::kApplyGap:
      // After a fork, the replica comes from the dead branch.
      if (first.after() == kRoot) break;
      return {*first.after(), *first.after()};
    case Rule::kDuplicateRound:
      // With two parents it is a fork, and a replica may come to it from either.
      if (first.op != Op::kAdd || first.parent == witnesses.back().parent) break;
      return {std::min({first.parent, witnesses.back().parent, first.round}), first.round};
    case Rule::kStaleReply:
      return {witnesses[1].round, first.round};
    case Rule::kShortQuorum:
    case Rule::kUnsafeChange:
    case Rule::kBrokeLock:
    case Rule::kCommitWithoutAdd:
    case Rule::kBadParent:
    case Rule::kValueChanged:
    case Rule::kWrongValue:
    case Rule::kStateDiverged:
    case Rule::kTruncatedCommit:
      break;
  }
  return {first.round, first.round};
}

bool Names(const Record& record, SourceId source) {
  return std::ranges::find(record.sources, source) != record.sources.end();
}

void NameSource(Record& record, SourceId source) {
  const auto free = std::ranges::find(record.sources, SourceId{0});
  if (free != record.sources.end() && !Names(record, source)) *free = source;
}

std::uint64_t CountOf(const Record& record, Rule rule) {
  return record.by_rule[static_cast<std::size_t>(rule)];
}

}  // namespace

bool Incidents::Add(const Finding& finding, std::optional<std::chrono::sys_seconds> now) {
  const auto [begin, end] = StretchOf(finding, ModelOf(protocol_));
  Record added = {finding, begin, end, next_sequence_, 1};
  ++added.by_rule[static_cast<std::size_t>(finding.rule)];
  for (const Event& witness : finding.witnesses.all()) NameSource(added, witness.source);
  added.culprits.Add(finding);
  added.culprits.pardoned |= evicted_pardons_;
  added.forked = ShowsFork(finding);
  added.divergence = DivergenceIn(finding);
  added.status = {.origin = begin, .began = now};
  if (now) added.status.Note(finding);
  const std::uint64_t open_before = open();

  const auto in_history = [&](Entry entry) {
    return entry != by_place_.end() && std::get<0>(entry->first) == finding.group &&
           std::get<1>(entry->first) == finding.resets;
  };
  auto next = by_place_.lower_bound({finding.group, finding.resets, begin});
  const bool is_between =
      in_history(next) && next != by_place_.begin() && in_history(std::prev(next));
  scattered_ = is_between ? scattered_ + 1 : 0;
  const Record alone = added;
  while (in_history(next) && next->second.begin <= end) next = Absorb(next, added);
  if (in_history(next) && Echoes(alone, next->second)) next = Absorb(next, added);
  // A wrong state needs only one cause.
  const bool is_explained =
      finding.rule == Rule::kStateDiverged && CountOf(added, finding.rule) < added.findings;
  if (!is_explained && next != by_place_.begin() && in_history(std::prev(next)) &&
      Echoes(alone, std::prev(next)->second)) {
    Absorb(std::prev(next), added);
  }

  const bool is_new = open() == open_before;  // It has joined none that was open.
  if (is_new) added.sequence = next_sequence_++;
  ++count_;
  Keep(added);
  return is_new;
}

const Record* Incidents::Find(const Finding& finding) const {
  const auto [begin, end] = StretchOf(finding, ModelOf(protocol_));
  const auto entry = by_place_.lower_bound({finding.group, finding.resets, begin});
  if (entry == by_place_.end()) return nullptr;
  const Record& record = entry->second;
  const bool has_it = record.first.group == finding.group &&
                      record.first.resets == finding.resets && record.begin <= end;
  return has_it ? &record : nullptr;
}

const Record* Incidents::Find(const IncidentId& id) const {
  std::uint64_t earlier = 0;
  return FirstOverlapping(id.group, id.round, id.round,
                          [&](const Record&) { return earlier++ == id.earlier; });
}

IncidentId Incidents::IdOf(const Record& record) const {
  IncidentId id = {record.first.group, 0, record.status.origin};
  FirstOverlapping(id.group, id.round, id.round, [&](const Record& each) {
    if (&each != &record) ++id.earlier;
    return &each == &record;
  });
  return id;
}

void Incidents::Resolve(const Record* record, std::chrono::sys_seconds now,
                        std::string_view comment) {
  for (auto& [key, each] : by_place_) {
    if (each.status.resolved || (record != nullptr && record != &each)) continue;
    each.status.comment = comment;
    by_turn_.emplace(Turn(false, each.sequence), key);
    by_turn_.erase(TurnOf(each));
    each.status.resolved = now;
    ++resolved_;
  }
  if (record == nullptr) resolved_ = count_;
}

bool Incidents::HasOpenIn(std::uint64_t group, bool only_forks) const {
  return std::any_of(by_place_.lower_bound({group, 0, kRoot}),
                     by_place_.upper_bound({group, UINT32_MAX, kLastRound}),
                     [&](const auto& entry) {
                       return !entry.second.status.resolved && (entry.second.forked || !only_forks);
                     });
}

bool Incidents::HasOpenWithoutRecord() const {
  const auto is_open = [](const auto& entry) { return !entry.second.status.resolved; };
  return std::cmp_less(std::ranges::count_if(by_place_, is_open), open());
}

bool Incidents::Amend(const Finding& finding) {
  auto* const record = const_cast<Record*>(Find(finding));
  if (record == nullptr) return false;
  const Culprits before = record->culprits;
  record->culprits.Add(finding);
  return record->culprits != before;
}

void Incidents::Keep(const Record& record) {
  if (by_place_.size() == max_records_) Evict();
  const Key key = {record.first.group, record.first.resets, record.end};
  by_place_.emplace(key, record);
  if (record.status.resolved || record.sequence >= lasting_sequences_)
    by_turn_.emplace(TurnOf(record), key);
}

// On either side of any reset, since a group that is forgotten loses its count of those.
bool Incidents::MayHave(const Finding& finding) const {
  if (count_ > by_place_.size()) return true;
  const auto [begin, end] = StretchOf(finding, ModelOf(protocol_));
  return FirstOverlapping(finding.group, begin, end, [](const Record&) { return true; }) != nullptr;
}

const Record* Incidents::FirstOverlapping(std::uint64_t group, Round begin, Round end,
                                          absl::FunctionRef<bool(const Record&)> accept) const {
  for (auto entry = by_place_.lower_bound({group, 0, kRoot});
       entry != by_place_.end() && entry->second.first.group == group;) {
    const std::uint32_t resets = entry->second.first.resets;
    const auto next = by_place_.lower_bound({group, resets, begin});
    entry = by_place_.upper_bound({group, resets, kLastRound});
    if (next != entry && next->second.begin <= end && accept(next->second)) return &next->second;
  }
  return nullptr;
}

Incidents::Past Incidents::past() const {
  Past past = {count_, next_sequence_, resolved_};
  past.records.reserve(by_place_.size());
  for (const auto& [key, record] : by_place_) past.records.push_back(record);
  std::ranges::sort(past.records, {}, &Record::sequence);
  return past;
}

void Incidents::Recall(const Past& past) {
  count_ = past.count;
  next_sequence_ = past.next_sequence;
  resolved_ = past.resolved;
  if (past.count > past.records.size())
    evicted_pardons_ = Culprits::PardonedBy(Rule::kDuplicateRound);
  // New incidents push none of the earliest out. The limit keeps restarts from piling them up.
  constexpr std::size_t kMaxLasting = 4096;
  const auto lasting = std::span(past.records).first(std::min(past.records.size(), kMaxLasting));
  if (!lasting.empty()) {
    lasting_sequences_ = std::max(lasting_sequences_, lasting.back().sequence + 1);
  }
  max_records_ = std::max({max_records_, past.records.size(), lasting.size() + max_records_ / 2});
  for (const Record& record : past.records) Keep(record);
}

// Whether one finding carries on an incident that it does not overlap.
bool Incidents::Echoes(const Record& added, const Record& neighbour) const {
  const Rule rule = added.first.rule;
  const bool is_log = IsLog(protocol_);
  const auto named = [&](SourceId source) { return source == 0 || Names(neighbour, source); };
  const bool same_replicas =
      std::ranges::all_of(added.sources, named) || neighbour.sources.back() != 0;
  const bool follows = neighbour.end < added.begin;

  // A state that has gone wrong stays wrong.
  if (rule == Rule::kStateDiverged) {
    if (CountOf(neighbour, rule) == neighbour.findings) return same_replicas;
    return follows &&
           (named(added.sources[0]) || (added.sources[1] != 0 && named(added.sources[1])));
  }
  // A fork covers all that it jumps over, so another beside it has a cause of its own. But a
  // rival branch of blocks jumps anew at each height.
  const bool covers_fork = is_log && rule == Rule::kSkippedCommit && !IsBlock(protocol_, added.end);
  if (CountOf(neighbour, rule) == 0 || covers_fork) return false;

  const std::uint64_t distance =
      follows ? added.begin.major - neighbour.end.major : neighbour.begin.major - added.end.major;
  if (TraitsOf(protocol_).counts_entries) return distance == 0 && same_replicas;
  // Views and instances are many, and a flood may come in any order: its reach grows with it.
  constexpr std::uint64_t kReachPerFinding = 16;
  constexpr std::uint64_t kMaxReach = 1 << 16;
  const bool same_ballot =
      is_log || added.first.witnesses.events[0].round == neighbour.first.witnesses.events[0].round;
  return distance <=
         (same_ballot && same_replicas
              ? std::min(kReachPerFinding * std::max(neighbour.findings, scattered_), kMaxReach)
              : 1);
}

Incidents::Entry Incidents::Absorb(Entry entry, Record& into) {
  const Record& from = entry->second;
  const auto rank = [](const Record& record) {
    return std::tuple(!record.first.proven, IsUnlocated(record.first), record.first.position,
                      record.sequence);
  };
  if (rank(from) < rank(into)) into.first = from.first;
  Case status = from.status;
  status.Note(into.status);
  into.status.witnesses = std::move(status.witnesses);
  if (into.findings == 1 ||
      std::tie(status.began, from.sequence) < std::tie(into.status.began, into.sequence)) {
    into.status.origin = status.origin;
    into.status.began = status.began;
  }
  into.begin = std::min(into.begin, from.begin);
  into.end = std::max(into.end, from.end);
  into.sequence = std::min(into.sequence, from.sequence);
  into.findings += from.findings;
  for (std::size_t rule = 0; rule < into.by_rule.size(); ++rule)
    into.by_rule[rule] += from.by_rule[rule];
  for (const SourceId source : from.sources) NameSource(into, source);
  into.culprits.Add(from.culprits);
  into.forked |= from.forked;
  if (from.divergence) into.divergence = from.divergence;
  --count_;
  if (from.status.resolved) --resolved_;
  by_turn_.erase(TurnOf(from));
  return by_place_.erase(entry);
}

void Incidents::Evict() {
  if (by_turn_.empty()) return;  // Only after a failure to allocate.
  const auto evicted = by_place_.extract(by_turn_.begin()->second);
  if (evicted) evicted_pardons_ |= evicted.mapped().culprits.pardoned;
  by_turn_.erase(by_turn_.begin());
}

std::vector<const Record*> Incidents::List(std::size_t limit, bool favours_earliest,
                                           const Filter& filter) const {
  std::vector<const Record*> records;
  records.reserve(by_place_.size());
  for (const auto& [key, record] : by_place_) {
    if (!filter || filter(record)) records.push_back(&record);
  }
  if (!favours_earliest && records.size() > limit) {
    std::ranges::sort(records, std::greater(),
                      [](const Record* record) { return TurnOf(*record); });
    records.resize(limit);
  }
  std::ranges::sort(records, {}, [](const Record* record) {
    return std::pair(record->first.position, record->sequence);
  });
  records.resize(std::min(records.size(), limit));
  return records;
}

}  // namespace qtree::internal
