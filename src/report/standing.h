// The one definition of a standing, for every kind of running monitor and for any part of one.

#ifndef QTREE_REPORT_STANDING_H_
#define QTREE_REPORT_STANDING_H_

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "check/shard.h"
#include "qtree/report.h"
#include "report/collector.h"
#include "report/membership.h"
#include "report/watch.h"

namespace qtree::internal {

// An obligation that no loss explains.
struct Stuck {
  Waiting waiting;
  std::uint32_t seconds = 0;
};

// The oldest of those in the survey.
std::optional<Stuck> StuckIn(const Survey& survey, const Collector& collector);
// For a few of the absentees that are silent, and then one for the rest.
std::vector<Notice> SilenceReasons(std::span<const Absentee> absentees, const Collector& collector);

struct Signs {
  std::uint32_t settle_seconds = 0;
  bool has_open_incident = false;
  bool is_attached = false;
  Lapses lapses = {};
  std::optional<Stuck> stuck = {};
  std::vector<Notice> others = {};  // Silences, and what is wrong with the input.
};

// Sets the report's standing and reasons.
void JudgeStanding(const Signs& signs, Report& report);

}  // namespace qtree::internal

#endif  // QTREE_REPORT_STANDING_H_
