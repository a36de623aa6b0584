// How a running monitor stands, as one client is told.

#ifndef QTREE_LIVE_STATUS_STATUS_H_
#define QTREE_LIVE_STATUS_STATUS_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <ctime>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "check/shard.h"
#include "live/metrics.h"
#include "live/status/focus.h"
#include "live/status/roll_call.h"
#include "picture/scene.h"
#include "qtree/report.h"

namespace qtree::live {

struct Subject {
  std::string input;
  Protocol protocol = Protocol::kPaxos;
  std::size_t memory_limit_bytes = 0;
  bool gives_bulletins = true;
};

// Since when every event has been checked in full, against all that reached the checker.
struct CheckedSince {
  static constexpr std::size_t kMaxGroups = 32;

  struct Group {
    std::uint64_t id = 0;
    Instant since = {};
  };

  // `unchecked_at` is when the count of unchecked events last rose.
  void Update(std::vector<internal::Survey::Blemish> blemishes, std::optional<Instant> unchecked_at,
              Instant now);
  [[nodiscard]] Instant all() const { return groups.empty() ? other_groups : groups[0].since; }

  std::vector<Group> groups = {};  // Later than the others, and the latest first.
  Instant other_groups = Instant::min();
};

// What takes a pass over the checker's groups to learn.
struct Inquiry {
  Instant made_at = {};
  Report report = {};
  std::vector<picture::Scene> scenes = {};
  CheckedSince checked_since = {};  // Losses aside.
  std::optional<internal::Stuck> stuck = {};
};

enum class Health : std::uint8_t { kStarting, kChecking, kStuck, kCutOff };

std::string_view HealthName(Health health);
// "It is checking.", or what is wrong.
std::string_view HealthSentence(Health health);

// Cheap to copy.
struct Status {
  static constexpr std::chrono::seconds kStuckAfter{10};

  [[nodiscard]] Health health() const;
  // Never `safe` while there is something that the monitor cannot see. With a focus, the standing
  // and the lists are that one's own.
  [[nodiscard]] Report report() const;
  [[nodiscard]] CheckedSince checked_since() const;
  [[nodiscard]] std::optional<internal::Stuck> stuck() const;
  [[nodiscard]] std::uint64_t stuck_seconds() const;
  [[nodiscard]] bool has_missed_events() const;
  [[nodiscard]] std::uint64_t producers() const;
  [[nodiscard]] double events_per_second() const;
  [[nodiscard]] double SecondsSince(Instant instant) const;

  Subject subject;
  Instant started_at = {};
  Instant asked_at = {};
  std::uint32_t settle_seconds = 0;

  Readings readings = {};
  std::optional<Instant> read_at = {};
  // The last sign of a lost or invalid event. It may have been any group's.
  std::optional<Instant> lost_at = {};
  internal::Lapses lapses = {};
  double last_events_per_second = 0;

  std::shared_ptr<const Roll> roll = std::make_shared<Roll>();
  std::shared_ptr<const Inquiry> inquiry = std::make_shared<Inquiry>();
  std::optional<Focus> focus = {};
};

// To the millisecond.
double Seconds(Duration duration);
// Rounded up.
std::time_t UnixTime(Instant instant);

}  // namespace qtree::live

#endif  // QTREE_LIVE_STATUS_STATUS_H_
