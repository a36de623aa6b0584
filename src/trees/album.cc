#include "trees/album.h"

#include <algorithm>
#include <numeric>
#include <tuple>

#include "base/text.h"

namespace qtree::trees {
namespace {

std::vector<Event> EventsOf(const Violation& violation) {
  std::vector<Event> events;
  events.reserve(violation.witnesses.size());
  for (const Witness& witness : violation.witnesses) events.push_back(witness.event);
  return events;
}

}  // namespace

std::vector<std::size_t> Foremost(std::span<const Incident> incidents, std::size_t limit) {
  std::vector<std::size_t> order(incidents.size());
  std::iota(order.begin(), order.end(), 0);
  if (std::ranges::any_of(incidents, [](const Incident& each) { return each.began.has_value(); })) {
    std::ranges::sort(order, std::greater(), [&](std::size_t index) {
      return std::tuple(!incidents[index].resolved, incidents[index].began, index);
    });
  }
  order.resize(std::min(order.size(), limit));
  return order;
}

auto Album::Find(auto& sheets, const Violation& violation) {
  const auto [first, end] = sheets.equal_range({violation.group, violation.instance});
  const auto found = std::find_if(first, end, [&](const Sheets::value_type& entry) {
    return entry.second.Spans(violation.position);
  });
  return found != end ? found : sheets.end();
}

// Visits a group's recent events, unless the allowance does not cover the search.
bool Album::LookBack(std::uint64_t group, std::size_t& allowance, const auto& visit) const {
  constexpr std::size_t kPassedForOneRecorded = 64;
  if (allowance < recent_.size() / kPassedForOneRecorded) return false;
  allowance -= recent_.size() / kPassedForOneRecorded;
  const std::span<const Event> ring = recent_;
  for (const std::span<const Event> part : {ring.subspan(oldest_), ring.first(oldest_)}) {
    for (const Event& event : part) {
      if (event.group == group) visit(event);
    }
  }
  return true;
}

void Album::Sheet::Refocus() {
  record.ClearFoci();
  for (const auto& [position, witnesses] : violations) {
    for (const Event& witness : witnesses) record.Focus(witness);
  }
}

void Album::NameSource(SourceId id, std::string_view name) {
  if (!names_.contains(id)) names_[id] = internal::ShownName(name);
}

void Album::Accept(std::span<const Event> events) {
  if (look_back_events_ > 0) Remember(events);
  if (followed_.none()) return;
  for (const Event& event : events) {
    if (followed_[event.group % followed_.size()]) Follow(event);
  }
}

void Album::Remember(std::span<const Event> events) {
  recent_.reserve(look_back_events_);
  const auto fitting = events.first(std::min(events.size(), look_back_events_ - recent_.size()));
  recent_.insert(recent_.end(), fitting.begin(), fitting.end());
  for (events = events.subspan(fitting.size()); !events.empty(); missed_ = true) {
    const auto part = events.first(std::min(events.size(), recent_.size() - oldest_));
    std::ranges::copy(part, &recent_[oldest_]);
    oldest_ = (oldest_ + part.size()) % recent_.size();
    events = events.subspan(part.size());
  }
}

void Album::Follow(const Event& event) {
  const internal::Model model = internal::ModelOf(sheets_.begin()->second.record.protocol());
  const bool is_wide = internal::SpansInstances(event) && event.kind() != Kind::kReply;
  const std::uint64_t instance = internal::InstanceOf(event, model);
  const TreeId last = {event.group, is_wide ? UINT64_MAX : instance};
  for (auto sheet = sheets_.lower_bound({event.group, is_wide ? 0 : instance});
       sheet != sheets_.end() && sheet->first <= last; ++sheet) {
    if (internal::IsReset(event)) SetAside(event.position, sheet->first, sheet->second);
    Record(event, sheet->first, sheet->second, allowance_events_);
  }
  if (internal::IsReset(event)) ListFollowed();
}

// Violations on both sides of a reset may have been noticed before their events came.
void Album::SetAside(std::uint64_t position, const TreeId& id, Sheet& sheet) {
  const auto later = sheet.violations.upper_bound(position);
  if (later == sheet.violations.begin() || later == sheet.violations.end()) return;
  sheets_.emplace(
      id, Sheet{sheet.record, {sheet.violations.begin(), later}, sheet.first_position, position});
  sheet.violations.erase(sheet.violations.begin(), later);
}

void Album::Record(const Event& event, const TreeId& id, Sheet& sheet, std::size_t& allowance) {
  TreeRecord& record = sheet.record;
  const Protocol protocol = record.protocol();
  if (event.group != id.first || !sheet.is_open()) return;
  if (!internal::WhyInvalid(event, protocol).empty() || internal::IsRetire(event)) return;
  const Kind kind = event.kind();
  if (kind == Kind::kReset) {
    const bool is_past = sheet.violations.begin()->first <= event.position;
    (is_past ? sheet.last_position : sheet.first_position) = event.position;
    if (!is_past) record.Restart();
    return;
  }

  const std::uint64_t instance = internal::InstanceOf(event, internal::ModelOf(protocol));
  if ((kind == Kind::kBase || kind == Kind::kSnapshot) && instance >= id.second) {
    const bool has_round = instance == id.second && (kind == Kind::kBase || IsLog(protocol));
    record.Excuse(has_round ? event.round : kLastRound);
  }
  if (instance != id.second || !IsFact(event)) return;
  if (allowance == 0) return record.PassOver(event);
  --allowance;
  record.Add(event);
}

void Album::Notice(const Violation& violation) {
  if (const auto known = Find(sheets_, violation);
      known != sheets_.end() && known->second.violations.contains(violation.position)) {
    return;
  }
  if (!MakeRoom()) return;
  ++notices_;
  const auto found = Find(sheets_, violation);
  if (found == sheets_.end()) {
    sheets_.emplace(TreeId(violation.group, violation.instance),
                    NewSheet(violation, allowance_events_));
    return ListFollowed();
  }
  Sheet& sheet = found->second;
  sheet.violations[violation.position] = EventsOf(violation);
  sheet.Refocus();
  if (!sheet.record.folded()) return;
  LookBack(violation.group, allowance_events_, [&](const Event& event) {
    if (sheet.Spans(event.position) && IsFact(event) &&
        internal::WhyInvalid(event, violation.protocol).empty()) {
      sheet.record.Unfold(event);
    }
  });
}

Album::Sheet Album::NewSheet(const Violation& violation, std::size_t& allowance) const {
  Sheet sheet = {TreeRecord(violation.protocol), {{violation.position, EventsOf(violation)}}};
  sheet.Refocus();
  if (missed_) sheet.record.NoteMissed();
  // A reset may lie in such a gap. A group that has one proves nothing by an absence.
  const bool has_gap = missed_ && violation.proven &&
                       (recent_.empty() || violation.position < recent_[oldest_].position);
  const auto record = [&](const Event& event) {
    Record(event, {violation.group, violation.instance}, sheet, allowance);
  };
  if (has_gap || !LookBack(violation.group, allowance, record)) {
    sheet.record.NoteMissed();
    sheet.first_position = sheet.last_position = violation.position;
  }
  return sheet;
}

bool Album::MakeRoom() {
  std::size_t violations = 0;
  for (const auto& [id, sheet] : sheets_) violations += sheet.violations.size();
  if (violations < kMaxViolations) return true;
  if (keep_ == Keep::kFirst) return false;
  const auto oldest = std::ranges::min_element(
      sheets_, {}, [](const auto& entry) { return entry.second.violations.begin()->first; });
  Sheet& sheet = oldest->second;
  sheet.violations.erase(sheet.violations.begin());
  if (sheet.violations.empty()) sheets_.erase(oldest);
  ListFollowed();
  return true;
}

void Album::ListFollowed() {
  followed_.reset();
  for (const auto& [id, sheet] : sheets_) {
    if (sheet.is_open()) followed_.set(id.first % followed_.size());
  }
}

void Album::NoteMissed() {
  missed_ = true;
  for (auto& [id, sheet] : sheets_) sheet.record.NoteMissed();
}

std::vector<std::uint64_t> Album::GroupsWithGaps() const {
  std::vector<std::uint64_t> groups;
  for (const auto& [id, sheet] : sheets_) {
    if (sheet.is_open() && sheet.record.has_gaps_to_fill()) groups.push_back(id.first);
  }
  return groups;
}

void Album::FillGaps(std::uint64_t group, const internal::Informant* checker,
                     std::size_t& allowance_rounds) {
  for (auto [entry, end] = sheets_.equal_range({group, 0}); entry != end; ++entry) {
    TreeRecord& record = entry->second.record;
    if (!entry->second.is_open() || !record.has_gaps_to_fill()) continue;
    checker != nullptr ? record.FillGaps(*checker, allowance_rounds) : record.LeaveGaps();
    if (!record.has_gaps_to_fill()) ++notices_;
  }
}

std::vector<std::uint64_t> Album::Values() const {
  std::vector<std::uint64_t> values;
  for (const auto& [id, sheet] : sheets_) {
    for (const auto& [round, segment] : sheet.record.segments()) {
      for (const Event& fact : segment.facts) values.push_back(fact.value);
    }
  }
  std::ranges::sort(values);
  return values;
}

void Album::ForEachTree(std::span<const Incident> incidents, const TreeVisitor& visit) const {
  const std::vector<std::size_t> foremost = Foremost(incidents);
  // Those of one sheet share a forest, which is the costly part.
  const auto visit_all = [&](TreeRecord record, std::span<const std::size_t> ranks) {
    for (const std::size_t rank : ranks) {
      const Incident& incident = incidents[foremost[rank]];
      for (const Witness& witness : incident.first.witnesses) record.Pin(witness.event);
    }
    const Forest forest(std::move(record), names_);
    for (const std::size_t rank : ranks) visit(rank, foremost[rank], forest);
  };
  std::map<const Sheet*, std::vector<std::size_t>> ranks_by_sheet;
  for (std::size_t rank = 0; rank < foremost.size(); ++rank) {
    const Violation& violation = incidents[foremost[rank]].first;
    if (const auto sheet = Find(sheets_, violation); sheet != sheets_.end()) {
      ranks_by_sheet[&sheet->second].push_back(rank);
    } else {
      std::size_t allowance = SIZE_MAX;
      Sheet passing = NewSheet(violation, allowance);
      if (look_back_events_ == 0) passing.record.NoteMissed();
      visit_all(std::move(passing.record), {&rank, 1});
    }
  }
  for (const auto& [sheet, ranks] : ranks_by_sheet) visit_all(sheet->record, ranks);
}

}  // namespace qtree::trees
