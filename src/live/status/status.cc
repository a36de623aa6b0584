#include "live/status/status.h"

#include <algorithm>
#include <iterator>
#include <utility>

#include "io/text.h"

namespace qtree::live {
namespace {

std::vector<Notice> InputReasons(const Status& status) {
  std::vector<Notice> reasons;
  if (const Health health = status.health(); health != Health::kChecking) {
    reasons.push_back({"not-checking", std::string(HealthSentence(health))});
  }
  if (const std::uint64_t refused = status.readings.input.refused_channels; refused > 0) {
    reasons.push_back({"refused-rings", io::Counted(refused, "ring") + " cannot be read."});
  }
  for (const PeerLink& link : status.readings.links) {
    const double seconds = status.SecondsSince(link.fetched_at.value_or(status.started_at));
    if (!link.trouble().empty() && seconds > status.settle_seconds)
      reasons.push_back(link.notice());
  }
  return reasons;
}

void AddStanding(const Status& status, Report& report) {
  internal::Signs signs = {
      .settle_seconds = status.settle_seconds,
      .has_open_incident = report.counters.open_incidents > 0,
      .is_attached = status.producers() > 0 && !status.readings.input.is_deserted,
      .lapses = status.lapses,
      .stuck = status.stuck(),
      .others = InputReasons(status)};
  const std::optional<Focus>& focus = status.focus;
  std::ranges::copy(focus ? focus->silences : status.roll->silences,
                    std::back_inserter(signs.others));
  if (focus) {
    report.incidents = focus->incidents;
    report.waiting = focus->waiting;
    signs.has_open_incident =
        focus->group ? focus->has_open_incident
                     : std::ranges::any_of(report.incidents,
                                           [](const Incident& each) { return !each.resolved; });
    if (focus->may_have_open_incident) {
      signs.others.push_back(
          {"too-many-incidents",
           "More incidents are open than the monitor can keep, and one may be this group's."});
    }
    // What was lost or invalid may have been anyone's.
    if (focus->group && !focus->has_unchecked)
      signs.lapses[static_cast<std::size_t>(internal::Lapse::kUnchecked)].reset();
  }
  JudgeStanding(signs, report);
}

}  // namespace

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
  report.protocol = subject.protocol;  // There may have been no inquiry yet.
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
  AddStanding(*this, report);
  return report;
}

CheckedSince Status::checked_since() const {
  CheckedSince since = inquiry->checked_since;
  since.other_groups = std::max(since.other_groups, lost_at.value_or(started_at));
  std::erase_if(since.groups, [&](const auto& group) { return group.since <= since.other_groups; });
  return since;
}

std::optional<internal::Stuck> Status::stuck() const {
  if (focus && focus->group) return focus->stuck;
  const std::optional<internal::Stuck>& stuck = inquiry->stuck;
  // Since the inquiry, its wait may have ended, or a loss have explained it.
  const bool holds = stuck && stuck->seconds <= readings.counters.oldest_unresolved_seconds &&
                     inquiry->made_at >= lost_at;
  return holds && (!focus || stuck->waiting.witness.source == focus->source) ? stuck : std::nullopt;
}

std::uint64_t Status::stuck_seconds() const {
  if (!has_missed_events()) return readings.counters.oldest_unresolved_seconds;
  return stuck().value_or(internal::Stuck()).seconds;
}

bool Status::has_missed_events() const { return lost_at || readings.counters.unchecked > 0; }

std::uint64_t Status::producers() const {
  return readings.input.publishers.value_or(readings.input.channels);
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
