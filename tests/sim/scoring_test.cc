// The figures in docs/protocols.md are only as good as these counts.

#include <gtest/gtest.h>

#include <vector>

#include "sim/campaign.h"
#include "sim/stats.h"

namespace qtree::sim {
namespace {

// The tree of the paper's appendices, with one add and one commit repeated.
std::vector<Event> ForkedTree(Value rival) {
  return {Event::Add({1}, kRoot, 5), Event::Add({3}, kRoot, rival),
          Event::Add({2}, {1}, 5),   Event::Add({2}, {1}, 5),
          Event::Commit({3}),        Event::Commit({3})};
}

Execution ExecutionOf(std::vector<Event> events, std::optional<Divergence> divergence = {}) {
  Execution execution;
  execution.events = std::move(events);
  execution.divergence = divergence;
  return execution;
}

TEST(MeasureTrees, CountsForksGhostsAndDistinctCommits) {
  const Stats stats = MeasureTrees(Protocol::kPaxos, ForkedTree(6));
  EXPECT_EQ(stats[Stat::kForks], 1U);
  EXPECT_EQ(stats[Stat::kGhosts], 2U);
  EXPECT_EQ(stats[Stat::kCommits], 1U);
}

TEST(MeasureTrees, BranchesWithOneValueAreRivalsOnlyInALog) {
  EXPECT_EQ(MeasureTrees(Protocol::kTendermint, ForkedTree(5))[Stat::kForks], 0U);
  EXPECT_EQ(MeasureTrees(Protocol::kTendermint, ForkedTree(5))[Stat::kGhosts], 0U);
  EXPECT_EQ(MeasureTrees(Protocol::kHotStuff, ForkedTree(5))[Stat::kGhosts], 2U);
}

TEST(Campaign, CountsADivergenceThatTheMonitorMissed) {
  Campaign campaign(Protocol::kPaxos);
  campaign.Judge(ExecutionOf(ForkedTree(6), Divergence{}));
  EXPECT_EQ(campaign.score().diverged_unflagged, 1U);
  EXPECT_EQ(campaign.score().flagged, 0U);
}

TEST(Campaign, AnAlarmInTheDivergingStepIsNotEarly) {
  const std::vector<Event> events = {Event::Add({1}, kRoot, 5), Event::Commit({1}),
                                     Event::Add({2}, kRoot, 6), Event::Commit({2})};
  Campaign campaign(Protocol::kPaxos);
  campaign.Judge(ExecutionOf(events, Divergence{.events_before = 2}));
  EXPECT_EQ(campaign.score().alarm_came_first, 0U);
  campaign.Judge(ExecutionOf(events, Divergence{.events_before = 3}));
  EXPECT_EQ(campaign.score().alarm_came_first, 1U);
  EXPECT_EQ(campaign.score().first_alarms.at(Rule::kSkippedCommit), 2U);
}

TEST(Campaign, JudgesItsRunsAsOneTrace) {
  Campaign campaign(Protocol::kPaxos, /*max_violations=*/1);
  campaign.Judge({});
  EXPECT_EQ(campaign.report().verdict, Verdict::kInconclusive);
  campaign.Judge(ExecutionOf(ForkedTree(6)));
  campaign.Judge({});
  EXPECT_EQ(campaign.report().verdict, Verdict::kSafe);
  campaign.Judge(ExecutionOf({Event::Commit({1})}));
  campaign.Judge(ExecutionOf({Event::Commit({1})}));
  campaign.Judge(ExecutionOf(ForkedTree(6)));
  EXPECT_EQ(campaign.report().verdict, Verdict::kViolated);
  EXPECT_EQ(campaign.score().flagged, 2U);
  EXPECT_EQ(campaign.report().violations.size(), 1U);
}

}  // namespace
}  // namespace qtree::sim
