#include "report/collector.h"

#include <algorithm>
#include <new>
#include <stdexcept>
#include <vector>

#include "base/concat.h"
#include "base/model.h"
#include "base/text.h"
#include "report/wording.h"

namespace qtree::internal {
namespace {

Verdict VerdictOf(const Counters& counters) {
  if (counters.violations > 0) return Verdict::kViolated;
  const bool has_doubt = counters.events == 0 || counters.unresolved > 0 || counters.lost > 0 ||
                         counters.invalid > 0 || counters.unchecked > 0;
  return has_doubt ? Verdict::kInconclusive : Verdict::kSafe;
}

}  // namespace

Collector::Collector(const Options& options)
    : protocol_(options.protocol),
      strict_(options.strict),
      budget_(options.memory_bytes),
      max_listed_(std::min(options.max_violations == 0 ? SIZE_MAX : options.max_violations,
                           budget_.for_violations() / kBytesPerViolation)),
      complete_(options.complete) {
  if (static_cast<int>(protocol_) >= kProtocolCount) {
    throw std::invalid_argument(Concat("unknown protocol; use one of ", ProtocolNames()));
  }
}

SourceId Collector::Source(std::string_view name) {
  const std::lock_guard lock(names_mutex_);
  if (const auto known = ids_.find(name); known != ids_.end()) return known->second;

  const std::size_t bytes = name.size() + sizeof(std::string) + 64;  // With its share of the map.
  if (names_.size() == kMaxSourceId || name_bytes_ + bytes > budget_.for_names()) {
    throw std::length_error(Concat(
        "too many source names: ", names_.size(), " so far, and the limit is ", kMaxSourceId,
        " or an eighth of the memory budget; name replicas, not events, or raise the budget"));
  }
  const std::string_view stored = names_.emplace_back(name);
  name_bytes_ += bytes;
  budget_.Take(bytes);
  return ids_[stored] = static_cast<SourceId>(names_.size());
}

void Collector::Add(const Finding& finding) noexcept {
  const std::lock_guard lock(findings_mutex_);
  ++found_by_rule_[static_cast<std::size_t>(finding.rule)];
  Listed entry = {finding, found_++};
  // Strict mode promises the earliest line, which need not be the first one found.
  if (strict_) entry.finding.follow_up = false;

  if (listed_.size() < max_listed_) {
    try {
      listed_.push_back(entry);
    } catch (const std::bad_alloc&) {
      return;  // It is counted, so the verdict stands.
    }
    budget_.Take(kBytesPerViolation);
  } else if (entry < listed_.front()) {
    std::pop_heap(listed_.begin(), listed_.end());
    listed_.back() = entry;
  } else {
    return;
  }
  std::push_heap(listed_.begin(), listed_.end());
}

Violation Collector::Describe(const Finding& finding) const {
  Violation violation = {protocol_,
                         finding.rule,
                         finding.group,
                         finding.instance,
                         finding.position,
                         finding.proven,
                         {},
                         {}};
  violation.witnesses.reserve(finding.witnesses.count);
  {
    const std::lock_guard lock(names_mutex_);
    for (const Event& event : finding.witnesses.all()) {
      const SourceId id = event.source;
      // An id that Source did not give out is the user's own number for the replica.
      std::string name = id == 0               ? ""
                         : id <= names_.size() ? Shortened(names_[id - 1], kMaxShownNameBytes)
                                               : Concat(id);
      violation.witnesses.push_back({event, std::move(name)});
    }
  }
  violation.message = Summary(violation);
  return violation;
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

Counters Collector::Count(std::span<const ShardCounters> shards) const {
  Counters counters;
  counters.lost = lost_;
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
  for (std::size_t rule = 0; rule < found_by_rule_.size(); ++rule) {
    if (found_by_rule_[rule] > 0) {
      counters.violations_by_rule[static_cast<Rule>(rule)] = found_by_rule_[rule];
    }
  }
  return counters;
}

bool Collector::IsComplete(const Counters& counters) const {
  return complete_ && counters.lost == 0 && counters.invalid == 0;
}

Report Collector::MakeReport(std::span<const ShardCounters> shards) const {
  Report report;
  report.counters = Count(shards);
  report.verdict = VerdictOf(report.counters);
  for (const ShardCounters& shard : shards) {
    if (report.first_invalid.empty()) report.first_invalid = shard.first_invalid;
  }

  const std::lock_guard lock(findings_mutex_);
  std::vector<const Listed*> order;
  order.reserve(listed_.size());
  for (const Listed& entry : listed_) order.push_back(&entry);
  std::ranges::sort(order, {}, [](const Listed* entry) {
    return std::pair(entry->finding.position, entry->sequence);
  });
  report.violations.reserve(order.size());
  for (const Listed* entry : order) report.violations.push_back(Describe(entry->finding));
  return report;
}

}  // namespace qtree::internal
