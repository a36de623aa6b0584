#include "report/collector.h"

#include <algorithm>
#include <memory>
#include <new>
#include <numeric>
#include <stdexcept>
#include <vector>

#include "base/concat.h"
#include "base/model.h"
#include "base/order.h"
#include "base/text.h"
#include "report/notices.h"
#include "report/wording.h"

namespace qtree::internal {
namespace {

template <typename Key, std::size_t kCount>
std::map<Key, std::uint64_t> NonZero(const std::array<std::uint64_t, kCount>& counts) {
  std::map<Key, std::uint64_t> by_key;
  for (std::size_t key = 0; key < kCount; ++key) {
    if (counts[key] > 0) by_key[static_cast<Key>(key)] = counts[key];
  }
  return by_key;
}

Coverage CoverageOf(Survey& survey) {
  std::ranges::sort(survey.groups);
  return {.events_by_kind = NonZero<Kind>(survey.census.by_kind()),
          .sources = survey.census.named_sources(),
          .groups = survey.forgotten_groups + survey.groups.size() -
                    std::ranges::unique(survey.groups).size()};
}

Verdict VerdictOf(const Counters& counters, bool has_other_doubt) {
  if (counters.violations > 0) return Verdict::kViolated;
  const bool has_doubt = counters.events == 0 || counters.unresolved > 0 || counters.lost > 0 ||
                         counters.invalid > 0 || counters.unchecked > 0 || has_other_doubt;
  return has_doubt ? Verdict::kInconclusive : Verdict::kSafe;
}

}  // namespace

Collector::Collector(const Options& options)
    : protocol_(options.protocol),
      strict_(options.strict),
      min_commits_(options.min_commits),
      budget_(options.memory_bytes),
      max_listed_(std::min(options.max_violations == 0 ? SIZE_MAX : options.max_violations,
                           budget_.for_violations() / kBytesPerViolation)),
      complete_(options.complete),
      watch_(options.settle_seconds, budget_),
      incidents_(protocol_, budget_.for_incidents() / kBytesPerIncident) {
  if (static_cast<int>(protocol_) >= kProtocolCount) {
    throw std::invalid_argument(Concat("unknown protocol; use one of ", ProtocolNames()));
  }
}

// With its share of the map.
std::size_t Collector::BytesOf(std::string_view name) {
  return name.size() + sizeof(std::string) + 64;
}

SourceId Collector::TrySource(std::string_view name) {
  const std::lock_guard lock(names_mutex_);
  if (const auto known = ids_.find(name); known != ids_.end()) return known->second;
  const bool fits =
      names_.size() < kMaxSourceId && name_bytes_ + BytesOf(name) <= budget_.for_names();
  return fits ? AddName(name) : 0;
}

SourceId Collector::Source(std::string_view name) {
  if (const SourceId id = TrySource(name); id != 0) return id;
  const std::lock_guard lock(names_mutex_);
  throw std::length_error(
      Concat("too many source names: ", names_.size(), " so far, and the limit is ", kMaxSourceId,
             " or an eighth of the memory budget; name replicas, not events, or raise the budget"));
}

SourceId Collector::FindSource(std::string_view name) const {
  const std::lock_guard lock(names_mutex_);
  const auto known = ids_.find(name);
  return known == ids_.end() ? 0 : known->second;
}

SourceId Collector::AddName(std::string_view name) {
  const std::string_view stored = names_.emplace_back(name);
  name_bytes_ += BytesOf(name);
  budget_.Take(BytesOf(name));
  return ids_[stored] = static_cast<SourceId>(names_.size());
}

bool Collector::Add(const Finding& finding) noexcept {
  const std::lock_guard lock(findings_mutex_);
  if (finding.is_amendment || IsRepeat(finding)) {
    Amend(finding);
    return false;
  }
  ++found_by_rule_[static_cast<std::size_t>(finding.rule)];
  ++found_;
  try {
    List({finding, found_});
    const std::uint64_t resolved = incidents_.resolved();
    const bool was_clear = incidents_.open() == 0;
    const bool is_new = is_live_ ? incidents_.Add(finding, Now()) : incidents_.Add(finding);
    if (incidents_.resolved() != resolved || (was_clear && resolved != 0)) ++rulings_;
    PayForIncidents();
    return is_new && !muted_;
  } catch (const std::bad_alloc&) {
    if (incidents_.open() == 0) incidents_.AddWithoutRecord();
    return !muted_;  // It is counted, so the verdict and the alarm stand.
  }
}

bool Collector::IsRepeat(const Finding& finding) const {
  if (repeated_incidents_ && repeated_incidents_->MayHave(finding)) return true;
  const Incidents::Record* const record =
      incidents_.resolved() == 0 ? nullptr : incidents_.Find(finding);
  return record != nullptr && record->status.resolved && record->status.Knows(finding);
}

std::chrono::sys_seconds Collector::Now() const {
  return time_ ? *time_
               : std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
}

void Collector::SetTime(std::chrono::sys_seconds now) {
  const std::lock_guard lock(findings_mutex_);
  time_ = now;
}

const Incidents::Record* Collector::FindById(std::string_view id) const {
  const std::optional<IncidentId> place = IncidentId::Parse(id);
  return place ? incidents_.Find(*place) : nullptr;
}

bool Collector::CanResolve(std::string_view id) const {
  const std::lock_guard lock(findings_mutex_);
  return id == kEveryIncident || FindById(id) != nullptr;
}

bool Collector::Resolve(std::string_view id, std::string_view comment) {
  const std::lock_guard lock(findings_mutex_);
  const Incidents::Record* const record = FindById(id);
  if (record == nullptr && id != kEveryIncident) return false;
  incidents_.Resolve(record, Now(), Shortened(comment, kMaxCommentBytes));
  ++rulings_;
  return true;
}

bool Collector::HasOpenIncident(std::uint64_t group) const {
  const std::lock_guard lock(findings_mutex_);
  return incidents_.HasOpenIn(group, /*only_forks=*/false);
}

bool Collector::HasOpenFork(std::uint64_t group) const {
  const std::lock_guard lock(findings_mutex_);
  return incidents_.HasOpenIn(group, /*only_forks=*/true);
}

bool Collector::HasOpenIncidentWithoutRecord() const {
  const std::lock_guard lock(findings_mutex_);
  return incidents_.HasOpenWithoutRecord();
}

void Collector::Amend(const Finding& finding) noexcept {
  try {
    if (incidents_.Amend(finding)) ++amendments_;
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch)
    // The culprit goes unnamed.
  }
}

void Collector::PayForIncidents() {
  const std::size_t records =
      std::min(incidents_.records(), budget_.for_incidents() / kBytesPerIncident);
  for (; most_incident_records_ < records; ++most_incident_records_)
    budget_.Take(kBytesPerIncident);
}

void Collector::List(Listed entry) {
  // Strict mode promises the earliest line, which need not be the first one found.
  if (strict_) entry.finding.follow_up = false;

  if (listed_.size() < max_listed_) {
    listed_.push_back(entry);
    budget_.Take(kBytesPerViolation);
  } else if (entry < listed_.front()) {
    std::pop_heap(listed_.begin(), listed_.end());
    listed_.back() = entry;
  } else {
    return;
  }
  std::push_heap(listed_.begin(), listed_.end());
}

std::vector<Finding> Collector::ListedIn(std::uint64_t group, std::uint32_t resets) const {
  std::vector<const Listed*> order;
  const std::lock_guard lock(findings_mutex_);
  for (const Listed& entry : listed_) {
    if (entry.finding.group == group && entry.finding.resets == resets) order.push_back(&entry);
  }
  std::ranges::sort(order, {}, &Listed::sequence);
  std::vector<Finding> findings;
  for (const Listed* entry : std::span(order).first(std::min(order.size(), kMaxOfGroup)))
    findings.push_back(entry->finding);
  return findings;
}

std::size_t Collector::name_count() const {
  const std::lock_guard lock(names_mutex_);
  return names_.size();
}

std::string Collector::NameOf(SourceId id) const { return ShownName(WholeNameOf(id)); }

std::string Collector::WholeNameOf(SourceId id) const {
  if (id == 0) return "";
  const std::lock_guard lock(names_mutex_);
  // An id that Source did not give out is the user's own number for the replica.
  return id <= names_.size() ? names_[id - 1] : Concat(id);
}

void Collector::UseWords(const SystemWords& words) {
  const std::lock_guard lock(names_mutex_);
  words_ = words;
}

SystemWords Collector::words() const {
  const std::lock_guard lock(names_mutex_);
  return words_;
}

Witness Collector::Named(const Event& event) const { return {event, NameOf(event.source)}; }

Violation Collector::Describe(const Finding& finding) const {
  const std::lock_guard lock(findings_mutex_);
  return Describe(finding, incidents_.Find(finding));
}

Violation Collector::Describe(const Finding& finding, const Incidents::Record* incident) const {
  Violation violation = {protocol_,
                         finding.rule,
                         finding.group,
                         finding.instance,
                         finding.position,
                         finding.proven,
                         {},
                         {}};
  violation.witnesses.reserve(finding.witnesses.count);
  for (const Event& event : finding.witnesses.all()) violation.witnesses.push_back(Named(event));
  violation.followers = finding.followers;
  violation.message = Summary(violation, words());

  Culprits alone;
  if (incident == nullptr) alone = Culprits::Alone(finding);
  const Culprits& culprits = incident != nullptr ? incident->culprits : alone;
  for (const SourceId id : culprits.All()) violation.culprits.push_back(NameOf(id));
  std::ranges::sort(violation.culprits);
  if (culprits.Convicts(finding.culprit, Culprits::SetOf(finding.rule)))
    violation.at_fault = NameOf(finding.culprit);
  violation.forked = incident != nullptr ? incident->forked : ShowsFork(finding);
  if (is_live_ && incident != nullptr) violation.incident = incidents_.IdOf(*incident).Text();
  return violation;
}

Incident Collector::Describe(const Incidents::Record& record) const {
  Incident incident = {
      Describe(record.first, &record), NonZero<Rule>(record.by_rule), record.findings, {}};
  for (const SourceId id : record.sources) {
    if (id != 0) incident.sources.push_back(NameOf(id));
  }
  std::ranges::sort(incident.sources);
  incident.culprits = incident.first.culprits;
  incident.forked = record.forked;
  incident.id = incident.first.incident;
  incident.began = record.status.began;
  incident.resolved = record.status.resolved;
  incident.comment = record.status.comment;
  if (const Divergence& events = record.divergence)
    incident.divergence = {Named(events->front()), Named(events->back())};
  incident.harm = std::make_shared<const Harm>(Harm{record.begin, record.end});
  return incident;
}

Waiting Collector::Describe(const Survey::Wait& wait) const {
  return {Named(wait.event), Needs({protocol_, words()}, wait.rule, wait.event)};
}

std::vector<Incident> Collector::IncidentsWhere(const Incidents::Filter& filter) const {
  const std::lock_guard lock(findings_mutex_);
  std::vector<Incident> incidents;
  for (const Incidents::Record* record : incidents_.List(max_listed_, !is_live_, filter))
    incidents.push_back(Describe(*record));
  return incidents;
}

void Collector::Deliver(const Finding& finding,
                        const std::function<void(const Violation&)>& callback) noexcept {
  try {
    callback(Describe(finding));
  } catch (...) {
    NoteFailedCallbacks(1);
  }
}

void Collector::NoteLost(std::uint64_t events) noexcept {
  // The count may come from a damaged file or ring, and must not wrap around to "none".
  std::uint64_t lost = lost_;
  while (!lost_.compare_exchange_weak(lost, lost + std::min(events, UINT64_MAX - lost))) {
  }
}

std::vector<std::string> Collector::names() const {
  const std::lock_guard lock(names_mutex_);
  return {names_.begin(), names_.end()};
}

Collector::Findings Collector::findings() const {
  const std::lock_guard lock(findings_mutex_);
  return {found_by_rule_, {listed_.begin(), listed_.end()}, incidents_.past()};
}

void Collector::RecallName(std::string_view name) {
  const std::lock_guard lock(names_mutex_);
  if (names_.size() < kMaxSourceId) AddName(name);
}

void Collector::Recall(const Findings& findings) {
  const std::lock_guard lock(findings_mutex_);
  found_by_rule_ = findings.by_rule;
  found_ = std::accumulate(found_by_rule_.begin(), found_by_rule_.end(), std::uint64_t{0});
  listed_.assign(findings.listed.begin(), findings.listed.end());
  std::make_heap(listed_.begin(), listed_.end());
  budget_.Take(std::min(listed_.size(), max_listed_) * kBytesPerViolation);
  Incidents::Past past = findings.incidents;
  for (Incidents::Record& record : past.records) {
    if (is_live_ && !record.status.began) record.status.began = Now();  // It was not stored.
  }
  incidents_.Recall(past);
  PayForIncidents();
}

void Collector::ExpectRepeats(bool expected) {
  const std::lock_guard lock(findings_mutex_);
  repeated_incidents_.reset();
  if (expected) repeated_incidents_.emplace(incidents_);
}

void Collector::Recall(const Doubts& doubts) {
  NoteLost(doubts.lost);
  NoteUnchecked(doubts.unchecked);
  if (doubts.partial) MarkPartial();
}

Counters Collector::Count(std::span<const ShardCounters> shards) const {
  Counters counters;
  counters.lost = lost_;
  counters.unchecked = unchecked_;
  counters.callbacks_failed = callbacks_failed_;
  counters.memory_bytes = budget_.taken();
  for (const ShardCounters& shard : shards) {
    counters.events += shard.events;
    counters.invalid += shard.invalid;
    counters.unchecked += shard.unchecked;
    counters.unresolved += shard.unresolved;
    counters.memory_bytes += shard.memory_bytes;
    counters.oldest_unresolved_seconds =
        std::max(counters.oldest_unresolved_seconds, shard.oldest_unresolved_seconds);
  }
  const std::lock_guard lock(findings_mutex_);
  counters.violations = found_;
  counters.violations_by_rule = NonZero<Rule>(found_by_rule_);
  counters.incidents = incidents_.count();
  counters.open_incidents = incidents_.open();
  return counters;
}

bool Collector::IsComplete(const Counters& counters) const {
  return MayBeComplete() && counters.lost == 0 && counters.invalid == 0;
}

Report Collector::MakeReport(std::span<const ShardCounters> shards, Survey survey) const {
  Report report;
  report.protocol = protocol_;
  report.counters = Count(shards);
  const std::uint64_t commits = survey.census.by_kind()[static_cast<std::size_t>(Kind::kCommit)];
  report.verdict = VerdictOf(report.counters, commits < min_commits_ || survey.rival_group);
  report.coverage = CoverageOf(survey);
  report.peers = peers_.List(protocol_, survey.now);
  if (report.verdict != Verdict::kViolated) {
    report.notices = Notices(report, survey, min_commits_);
  }
  for (const Survey::Wait& wait : survey.waiting) report.waiting.push_back(Describe(wait));
  for (const ShardCounters& shard : shards) {
    if (report.first_invalid.empty()) report.first_invalid = shard.first_invalid;
  }

  const std::lock_guard lock(findings_mutex_);
  std::vector<const Listed*> order;
  order.reserve(listed_.size());
  for (const Listed& entry : listed_) order.push_back(&entry);
  if (order.size() > max_listed_) {
    std::ranges::sort(order, {}, &Listed::rank);
    order.resize(max_listed_);
  }
  std::ranges::sort(order, {}, [](const Listed* entry) {
    return std::tuple(IsUnlocated(entry->finding), entry->finding.position, entry->sequence);
  });
  report.violations.reserve(order.size());
  for (const Listed* entry : order)
    report.violations.push_back(Describe(entry->finding, incidents_.Find(entry->finding)));
  for (const Incidents::Record* record : incidents_.List(max_listed_, !is_live_)) {
    report.incidents.push_back(Describe(*record));
  }
  return report;
}

}  // namespace qtree::internal
