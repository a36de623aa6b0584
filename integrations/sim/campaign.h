// Puts executions to the checker, and compares its findings with what the replicas really decided.

#ifndef QTREE_SIM_CAMPAIGN_H_
#define QTREE_SIM_CAMPAIGN_H_

#include <bitset>
#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <vector>

#include "qtree/event.h"
#include "qtree/report.h"
#include "sim/cluster.h"
#include "sim/gossip.h"
#include "sim/stats.h"

namespace qtree::sim {

// Counts of runs, one run a seed.
struct Score {
  std::uint64_t runs = 0;
  std::uint64_t flagged = 0;
  std::uint64_t diverged = 0;
  std::uint64_t diverged_unflagged = 0;
  std::uint64_t diverged_safe = 0;     // Unflagged, and not even inconclusive.
  std::uint64_t diverged_lost = 0;     // Unflagged, and a crash took one side's monitor.
  std::uint64_t diverged_slow = 0;     // As in Watch.
  std::uint64_t alarm_came_first = 0;  // In an earlier step than the divergence.
  std::uint64_t acted = 0;             // The bug did. The next three are among these.
  std::uint64_t acted_flagged = 0;
  std::uint64_t named = 0;        // A replica in which it acted is a culprit.
  std::uint64_t named_alone = 0;  // The first such is, even given only its own events.
  std::uint64_t misnamed = 0;     // A replica in which no bug acted is a culprit.
  std::optional<std::uint64_t> first_misnamed_seed;
  std::map<Rule, std::uint64_t> first_alarms;
  std::optional<std::uint64_t> first_flagged_seed;
};

class Campaign {
 public:
  // `max_violations` is as in Options, for all runs together.
  explicit Campaign(Protocol protocol, std::size_t max_violations = 100,
                    Monitors monitors = Monitors::kOne)
      : protocol_(protocol), max_violations_(max_violations), monitors_(monitors) {
    report_.protocol = protocol;
  }

  // Each execution has a checker of its own, so a long campaign takes no more memory than one run.
  void Judge(const Execution& execution);

  // What one checker would say of all the executions as one trace. Where a run has several
  // monitors, the first with the worst verdict stands for it.
  const Report& report() const { return report_; }
  const Score& score() const { return score_; }
  const Stats& stats() const { return stats_; }

 private:
  void ScoreCulprits(const Execution& execution, const Watch& watch);
  void Merge(Report run);
  void MergeNotices(const std::vector<Notice>& of_run, bool is_first);

  Protocol protocol_;
  std::size_t max_violations_;
  Monitors monitors_;
  std::bitset<kMaxNodes + 1> sources_;
  Report report_;
  Score score_;
  Stats stats_;
};

}  // namespace qtree::sim

#endif  // QTREE_SIM_CAMPAIGN_H_
