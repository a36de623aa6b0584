// With a monitor for each replica, and only bulletins between them.

#include "sim/gossip.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cstdint>
#include <string>
#include <vector>

#include "sim/campaign.h"
#include "sim/catalog.h"
#include "sim/cluster.h"

namespace qtree::sim {
namespace {

Score ScoreApart(Protocol protocol, const Execution& execution, Monitors monitors) {
  Campaign campaign(protocol, 1, monitors);
  campaign.Judge(execution);
  return campaign.score();
}

// Whether every monitor convicts this replica under this rule, and none convicts another.
bool AllConvict(const Watch& watch, Rule rule, SourceId replica) {
  const std::string name = SourceName(replica);
  return std::ranges::all_of(watch.reports, [&](const Report& report) {
    bool convicts = false;
    for (const Violation& violation : report.violations) {
      EXPECT_TRUE(violation.at_fault.empty() || violation.at_fault == name) << violation.message;
      convicts |= violation.rule == rule && violation.at_fault == name;
    }
    return convicts;
  });
}

TEST(MonitorsApart, RaiseNoAlarmOverCorrectReplicas) {
  for (const Spec& spec : Catalog()) {
    for (std::uint64_t seed = 1; seed <= 4; ++seed) {
      const Watch watch =
          WatchApart(spec.protocol,
                     Simulate({.protocol = spec.protocol, .seed = seed, .variant = spec.variant}),
                     seed % 2 == 0 ? Monitors::kEmbedded : Monitors::kSidecars);
      EXPECT_FALSE(watch.alarm) << Name(spec.protocol) << ", seed " << seed;
      for (const Report& report : watch.reports)
        EXPECT_EQ(report.peers.size(), watch.reports.size() - 1);
    }
  }
}

TEST(MonitorsApart, FlagARunThatDivergesAndHeals) {
  for (const Spec& spec : Catalog()) {
    int diverged = 0;
    for (std::uint64_t seed = 1; seed <= 1000 && diverged < 2; ++seed) {
      const Bug* const bug = spec.bugs[seed % spec.bugs.size()];
      const Execution execution =
          Simulate({.protocol = spec.protocol, .bug = bug, .seed = seed, .variant = spec.variant});
      // A lost disk may take one side with it.
      if (!execution.divergence || bug == &kLostDisk) continue;
      const Monitors monitors = ++diverged == 1 ? Monitors::kEmbedded : Monitors::kSidecars;
      const Score score = ScoreApart(spec.protocol, execution, monitors);
      EXPECT_EQ(score.flagged, 1U) << Name(spec.protocol) << " " << bug->name << ", seed " << seed;
      EXPECT_EQ(score.misnamed, 0U) << Name(spec.protocol) << " " << bug->name << ", seed " << seed;
    }
    EXPECT_EQ(diverged, 2) << Name(spec.protocol);
  }
}

TEST(MonitorsApart, AllNameTheReplicaAtFault) {
  struct Case {
    const Bug* bug;
    Rule rule;
  };
  for (const auto& [bug, rule] : std::vector<Case>{{&kSmallQuorum, Rule::kShortQuorum},
                                                   {&kLearnerElected, Rule::kShortQuorum},
                                                   {&kChangesOverlap, Rule::kUnsafeChange},
                                                   {&kLeaseOutlivesLeader, Rule::kStaleReply},
                                                   {&kReplyBeforeCommit, Rule::kApplyUncommitted},
                                                   {&kLostDisk, Rule::kForgotAck}}) {
    bool is_named = false;
    for (std::uint64_t seed = 1; seed <= 1000 && !is_named; ++seed) {
      const Execution execution = Simulate({Protocol::kRaft, bug, seed, {}, /*bug_in=*/0});
      is_named = !execution.acted_in.empty() &&
                 AllConvict(WatchApart(Protocol::kRaft, execution, Monitors::kEmbedded), rule, 1);
    }
    EXPECT_TRUE(is_named) << bug->name;
  }
}

// The follower reports only what it applies, so its own monitor cannot tell.
TEST(MonitorsApart, AllNameAFollowerWithACorruptEntry) {
  Execution execution = Simulate({Protocol::kRaft, nullptr, 1});
  const auto applies = [](const Event& event) { return event.kind() == Kind::kApply; };
  const Event last = *std::find_if(execution.events.rbegin(), execution.events.rend(), applies);
  for (Event& event : execution.events) {
    if (event.source != last.source || event.round != last.round) continue;
    if (event.op == Op::kAdd) event.has_value = false;
    if (applies(event)) ++event.value;
  }
  EXPECT_TRUE(AllConvict(WatchApart(Protocol::kRaft, execution, Monitors::kEmbedded),
                         Rule::kWrongValue, last.source));
}

// Two replicas decide differently while cut off from each other, and then the first crashes.
TEST(MonitorsApart, LoseWhatACrashedReplicaCouldNotTellUnlessTheyAreSidecars) {
  Execution execution;
  execution.correct = {0, 1};
  execution.events = {Event::Apply(kRoot, 5).From(1), Event::Apply(kRoot, 6).From(2)};
  execution.divergence.emplace();
  const auto run = [&](bool is_linked) {
    execution.moments.clear();
    for (Time time = 0; time < 10 * kRunEnds; time += 100) {
      const unsigned links = is_linked ? 0b11 : 0;
      execution.moments.push_back({time, 2, {}, 0b11, {links, links}});
    }
    execution.moments.back().crashed = 0;
    return ScoreApart(Protocol::kPaxos, execution, Monitors::kEmbedded);
  };
  EXPECT_EQ(run(true).flagged, 1U);
  EXPECT_EQ(run(false).diverged_lost, 1U);
  EXPECT_EQ(ScoreApart(Protocol::kPaxos, execution, Monitors::kSidecars).flagged, 1U);
  // Unless the decision is still on its disk.
  execution.moments.back().recounted = {execution.events.front()};
  EXPECT_EQ(ScoreApart(Protocol::kPaxos, execution, Monitors::kEmbedded).flagged, 1U);
}

// The other ballot in which the value was decided is known only to a monitor that has died.
TEST(MonitorsApart, NameNoFollowerOfALeaderWhoseMonitorDied) {
  const Bug& bug = FindBug(SpecOf(Protocol::kMultiPaxos), "oldest-vote-adopted");
  const Score score = ScoreApart(Protocol::kMultiPaxos, Simulate({Protocol::kMultiPaxos, &bug, 15}),
                                 Monitors::kEmbedded);
  EXPECT_EQ(score.flagged, 1U);
  EXPECT_EQ(score.misnamed, 0U);
}

}  // namespace
}  // namespace qtree::sim
