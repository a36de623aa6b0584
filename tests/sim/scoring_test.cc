// The figures in docs/simulator.md are only as good as these counts.

#include <gtest/gtest.h>

#include <algorithm>
#include <cstdint>
#include <set>
#include <utility>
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
  EXPECT_EQ(campaign.score().diverged_safe, 1U);
  EXPECT_EQ(campaign.score().flagged, 0U);

  Execution doubtful = ExecutionOf({Event::Commit({1})}, Divergence{});
  doubtful.complete = false;
  campaign.Judge(doubtful);
  EXPECT_EQ(campaign.score().diverged_unflagged, 2U);
  EXPECT_EQ(campaign.score().diverged_safe, 1U);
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

TEST(Campaign, HoldsTheCulpritsAgainstWhereTheBugActed) {
  Campaign campaign(Protocol::kPaxos, /*max_violations=*/1);
  const auto judge = [&](std::vector<Event> events, std::vector<SourceId> acted_in) {
    Execution execution = ExecutionOf(std::move(events));
    execution.acted_in = std::move(acted_in);
    campaign.Judge(execution);
    const Score& score = campaign.score();
    return std::vector{score.acted, score.acted_flagged, score.named, score.named_alone,
                       score.misnamed};
  };
  using Counts = std::vector<std::uint64_t>;
  const Event miscount = Event::Quorum(QuorumFor::kLead, {1}, {.voters = 3, .heard = 1});
  const Event add = Event::Add({1}, kRoot, 5).From(1);
  const Event commit = Event::Commit({1}, 5).From(1);

  EXPECT_EQ(judge({add, commit}, {}), (Counts{0, 0, 0, 0, 0}));
  EXPECT_EQ(judge({add, commit}, {2}), (Counts{1, 0, 0, 0, 0}));
  EXPECT_EQ(judge({commit}, {2}), (Counts{2, 1, 0, 0, 0}));
  EXPECT_EQ(judge({add, commit, Event::Apply(kRoot, 6).From(2)}, {2}), (Counts{3, 2, 1, 0, 0}));
  EXPECT_EQ(judge({miscount.From(2)}, {2}), (Counts{4, 3, 2, 1, 0}));
  // The wrong name is past the end of the list.
  EXPECT_EQ(judge({miscount.From(2), miscount.InInstance(500).From(3)}, {2}),
            (Counts{5, 4, 3, 2, 1}));
}

TEST(Simulate, ABugActsOnlyInTheReplicasThatHaveIt) {
  EXPECT_EQ(Simulate({Protocol::kPaxos, &kOwnValueProposed, 1, {}, 1}).acted_in,
            std::vector<SourceId>{2});
  EXPECT_GT(Simulate({Protocol::kPaxos, &kOwnValueProposed, 1}).acted_in.size(), 1U);
  EXPECT_TRUE(Simulate({Protocol::kPaxos, nullptr, 1}).acted_in.empty());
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
  EXPECT_EQ(campaign.report().incidents.size(), 1U);
  EXPECT_EQ(campaign.report().counters.incidents, 2U);
}

TEST(Campaign, GivesANoticeOnlyIfItHoldsOfAllRunsTogether) {
  Campaign campaign(Protocol::kPaxos);
  campaign.Judge(ExecutionOf({Event::Add({1}, kRoot, 5).From(1)}));
  EXPECT_EQ(campaign.report().notices.size(), 2U);  // No commits, and one source.
  campaign.Judge(ExecutionOf({Event::Add({1}, kRoot, {}).From(2), Event::Commit({1}).From(2)}));
  EXPECT_TRUE(campaign.report().notices.empty());
}

TEST(Campaign, KeepsTheDoubtThatOneRunRaises) {
  const Execution lawful =
      ExecutionOf({Event::Add({1, 1}, kRoot, 5).From(1), Event::Commit({1, 1}).From(2)});
  Campaign campaign(Protocol::kZab);
  campaign.Judge(lawful);
  campaign.Judge(ExecutionOf(
      {Event::Base({2, 1}), Event::ApplyAfter({1, 1}, kRoot), Event::ApplyAfter({2, 1}, kRoot)}));
  campaign.Judge(lawful);
  EXPECT_EQ(campaign.report().verdict, Verdict::kInconclusive);
  ASSERT_EQ(campaign.report().notices.size(), 1U);
  EXPECT_EQ(campaign.report().notices[0].kind, "rival-histories");
}

TEST(Tap, ShowsLessOfTheSameRun) {
  const auto run = [](Visibility visibility) {
    return Simulate({Protocol::kRaft, nullptr, 4, visibility}).events;
  };
  const std::vector<Event> all = run({});
  EXPECT_NEAR(
      static_cast<double>(run({.drop_percent = 30}).size()) / static_cast<double>(all.size()), 0.7,
      0.1);

  const std::vector<Event> late = run({.attaches_late = true});
  ASSERT_GT(late.size(), 1U);
  ASSERT_LT(late.size(), all.size());
  EXPECT_EQ(late[0].kind(), Kind::kBase);
  EXPECT_TRUE(std::equal(late.rbegin(), late.rend() - 1, all.rbegin()));

  const auto ops = [&](Detail detail) {
    std::set<Op> seen;
    for (const Event& event : run({.detail = detail})) seen.insert(Op{event.op});
    return seen;
  };
  EXPECT_EQ(ops(Detail::kCore), (std::set{Op::kAdd, Op::kCommit}));
  EXPECT_EQ(ops(Detail::kVersion1),
            (std::set{Op::kAdd, Op::kCommit, Op::kApply, Op::kLead, Op::kState}));
}

}  // namespace
}  // namespace qtree::sim
