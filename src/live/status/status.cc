#include "live/status/status.h"

#include <algorithm>
#include <utility>

#include "io/text.h"

namespace qtree::live {

void CheckedSince::Update(std::vector<internal::Survey::Blemish> blemishes,
                          std::optional<Instant> unchecked_at, Instant now) {
  std::ranges::sort(blemishes, {}, [](const internal::Survey::Blemish& blemish) {
    return std::pair(blemish.age_seconds, blemish.group);
  });
  groups.clear();
  for (const auto& [id, age_seconds] : blemishes) {
    if (std::ranges::find(groups, id, &Group::id) != groups.end()) continue;
    // An age is a difference of whole seconds, so it may be up to one too many.
    const Instant since = now - std::chrono::seconds(std::max(age_seconds, 1U) - 1);
    if (groups.size() == kMaxGroups) {
      other_groups = std::max(other_groups, since);
      break;
    }
    groups.push_back({id, since});
  }
  // Its group is not known, or has been forgotten.
  if (unchecked_at && all() < *unchecked_at - std::chrono::seconds(2)) {
    other_groups = std::max(other_groups, *unchecked_at);
  }
}

std::string_view HealthName(Health health) {
  switch (health) {
    case Health::kStarting:
      return "starting";
    case Health::kChecking:
      return "checking";
    case Health::kStuck:
      return "stuck";
    case Health::kCutOff:
      return "cut-off";
  }
  return {};
}

std::string_view HealthSentence(Health health) {
  switch (health) {
    case Health::kStarting:
      return "The monitor has not begun to check.";
    case Health::kChecking:
      return "The monitor is checking.";
    case Health::kStuck:
      return "The monitor has stopped reading its input. This is what it last knew.";
    case Health::kCutOff:
      return "The monitor cannot read from the broker, so newer events have not been checked.";
  }
  return {};
}

Health Status::health() const {
  if (!read_at) return Health::kStarting;
  if (asked_at - *read_at > kStuckAfter) return Health::kStuck;
  return readings.input.connected.value_or(true) ? Health::kChecking : Health::kCutOff;
}

Report Status::report() const {
  Report report = inquiry->report;
  // The counters are newer than the inquiry, where inquiries are too slow to be made each time.
  const Counters& counters = report.counters = readings.counters;
  bool is_blind = false;
  const auto doubt = [&](std::string_view kind, std::string_view message) {
    is_blind = true;
    report.notices.push_back({std::string(kind), std::string(message)});
  };
  if (health() != Health::kChecking) {
    doubt(HealthName(health()), HealthSentence(health()));
  } else if (counters.events != inquiry->report.counters.events &&
             asked_at - inquiry->made_at > kStuckAfter) {
    doubt("stale", "The monitor is too busy to bring more than its counts up to date.");
  }
  if (const std::uint64_t refused = readings.input.refused_channels; refused > 0) {
    doubt("refused-rings", io::Counted(refused, "ring") + " cannot be read.");
  }
  AddNotices(readings.links, report);
  if (counters.violations > 0) {
    report.verdict = Verdict::kViolated;
  } else if (is_blind || counters.lost > 0 || counters.invalid > 0 || counters.unchecked > 0 ||
             counters.unresolved > 0) {
    report.verdict = Verdict::kInconclusive;
  }
  return report;
}

CheckedSince Status::checked_since() const {
  CheckedSince since = inquiry->checked_since;
  since.other_groups = std::max(since.other_groups, lost_at.value_or(started_at));
  std::erase_if(since.groups, [&](const auto& group) { return group.since <= since.other_groups; });
  return since;
}

std::uint64_t Status::stuck_seconds() const {
  if (!lost_at) return readings.counters.oldest_unresolved_seconds;
  return inquiry->made_at < *lost_at ? 0 : inquiry->stuck_seconds;
}

double Status::events_per_second() const {
  return health() == Health::kStuck ? 0 : last_events_per_second;
}

// From the time of the request, so that it grows even if the checking thread is stuck.
double Status::SecondsSince(Instant instant) const {
  return Seconds(std::max(asked_at - instant, Duration::zero()));
}

double Seconds(Duration duration) {
  return static_cast<double>(std::chrono::floor<std::chrono::milliseconds>(duration).count()) / 1e3;
}

std::time_t UnixTime(Instant instant) {
  const Duration ago = std::chrono::steady_clock::now() - instant;
  const auto since_epoch = std::chrono::system_clock::now().time_since_epoch() - ago;
  return std::chrono::ceil<std::chrono::seconds>(since_epoch).count();
}

}  // namespace qtree::live
