// Counts of what happened in a run, which show that a clean verdict was earned.

#ifndef QTREE_SIM_STATS_H_
#define QTREE_SIM_STATS_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "qtree/event.h"

namespace qtree::sim {

enum class Stat : std::uint8_t {
  kLeaderChanges,
  kForks,
  kGhosts,
  kCommits,
  kLostMessages,
  kDuplicatedMessages,
  kDelayedMessages,
  kPartitions,
  kRestarts,
  kTwinRounds,
  kStaleCertificates,
  kAbandonedCertificates,
  kConflictingParents,
  kTwoChains,
  kAuxiliaryVotes,
  kStopsLearned,
  kStopsVoided,
  kFastCommits,
  kCollisions,
  kUnequalQuorums,
  kNilQuorums,
  kSnapshotsInstalled,
  kCompactions,
  kMembershipChanges,
  kPreVotesWon,
  kTransfers,
  kSlowWrites,
  kJointChanges,
  kWritesAnswered,
  kConfirmedReads,
  kLeaseReads,
};
inline constexpr std::size_t kStatCount = static_cast<std::size_t>(Stat::kLeaseReads) + 1;

std::string_view Name(Stat stat);  // "leader changes"

class Stats {
 public:
  std::uint64_t& operator[](Stat stat) { return counts_[static_cast<std::size_t>(stat)]; }
  std::uint64_t operator[](Stat stat) const { return counts_[static_cast<std::size_t>(stat)]; }

  Stats& operator+=(const Stats& other);

 private:
  std::array<std::uint64_t, kStatCount> counts_ = {};
};

// The forks, ghosts and distinct commits in one group's events. Under a decree protocol, branches
// that carry the same value are not counted as rivals.
Stats MeasureTrees(Protocol protocol, std::span<const Event> events);

}  // namespace qtree::sim

#endif  // QTREE_SIM_STATS_H_
