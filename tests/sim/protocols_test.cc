// The monitor neither cries wolf nor sleeps, on any protocol. QTREE_SIM_SEEDS=10000 runs the long
// form of these tests.

#include <gtest/gtest.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <map>
#include <string>
#include <vector>

#include "base/model.h"
#include "qtree/monitor.h"
#include "sim/campaign.h"
#include "sim/catalog.h"
#include "sim/cluster.h"

namespace qtree::sim {
namespace {

std::uint64_t Seeds(std::uint64_t quick) {
  const char* const count = std::getenv("QTREE_SIM_SEEDS");
  return count != nullptr ? std::max<std::uint64_t>(quick, std::stoull(count)) : quick;
}

std::vector<Stat> Hallmarks(const Spec& spec) {
  if (!spec.variant.empty()) {
    return {Stat::kTwinRounds, Stat::kStaleCertificates, Stat::kAbandonedCertificates,
            Stat::kConflictingParents, Stat::kTwoChains};
  }
  switch (spec.protocol) {
    case Protocol::kMultiPaxos:
      return {Stat::kWritesAnswered, Stat::kConfirmedReads, Stat::kLeaseReads};
    case Protocol::kCheapPaxos:
      return {Stat::kAuxiliaryVotes};
    case Protocol::kStoppablePaxos:
      return {Stat::kStopsLearned};
    case Protocol::kFastPaxos:
      return {Stat::kFastCommits, Stat::kCollisions};
    case Protocol::kFlexiblePaxos:
      return {Stat::kUnequalQuorums};
    case Protocol::kRaft:
      return {Stat::kUnequalQuorums,    Stat::kSnapshotsInstalled, Stat::kCompactions,
              Stat::kMembershipChanges, Stat::kPreVotesWon,        Stat::kTransfers,
              Stat::kSlowWrites,        Stat::kJointChanges,       Stat::kWritesAnswered,
              Stat::kConfirmedReads,    Stat::kLeaseReads};
    case Protocol::kZab:
      return {Stat::kSnapshotsInstalled};
    case Protocol::kTendermint:
      return {Stat::kTwinRounds, Stat::kNilQuorums};
    case Protocol::kPbft:
    case Protocol::kHotStuff:
    case Protocol::kChainedHotStuff:
      return {Stat::kTwinRounds};
    default:
      return {};
  }
}

// One replica's events after another's, so that they arrive far out of their order.
Verdict MonitorVerdict(Protocol protocol, const Execution& execution) {
  Monitor monitor(
      {.protocol = protocol, .complete = true, .workers = 2, .queue_capacity_events = 1024});
  std::vector<Producer> producers;
  producers.reserve(kMaxNodes);
  for (SourceId source = 1; source <= kMaxNodes; ++source) {
    producers.push_back(monitor.NewProducer(SourceName(source)));
  }
  for (SourceId source = kMaxNodes; source >= 1; --source) {
    for (const Event& event : execution.events) {
      if (event.source == source) producers[source - 1].Emit(event.From(0));
    }
  }
  return monitor.Finish().verdict;
}

Campaign Judged(Scenario scenario, std::uint64_t seeds) {
  Campaign campaign(scenario.protocol);
  for (; campaign.score().runs < seeds; ++scenario.seed) campaign.Judge(Simulate(scenario));
  return campaign;
}

class EachProtocol : public testing::TestWithParam<int> {
 protected:
  Scenario With(const Bug* bug, std::uint64_t seed, Visibility visibility = {},
                NodeId bug_in = kEveryone) const {
    return {protocol_, bug, seed, visibility, bug_in, spec_.variant};
  }

  const Spec& spec_ = Catalog()[GetParam()];
  const Protocol protocol_ = spec_.protocol;
};

INSTANTIATE_TEST_SUITE_P(Sim, EachProtocol, testing::Range(0, static_cast<int>(Catalog().size())),
                         [](const testing::TestParamInfo<int>& parameter) {
                           const Spec& spec = Catalog()[parameter.param];
                           std::string name(spec.variant.empty() ? Name(spec.protocol)
                                                                 : spec.variant);
                           std::replace(name.begin(), name.end(), '-', '_');
                           return name;
                         });

TEST_P(EachProtocol, CorrectReplicasRaiseNoAlarmInEventfulRuns) {
  const std::uint64_t seeds = Seeds(60);
  Campaign campaign(protocol_);
  for (std::uint64_t seed = 1; seed <= seeds; ++seed) {
    campaign.Judge(Simulate(With(nullptr, seed)));
    ASSERT_EQ(campaign.report().verdict, Verdict::kSafe) << "seed " << seed;
    ASSERT_EQ(campaign.score().diverged, 0U) << "seed " << seed;
  }
  const Stats& stats = campaign.stats();
  EXPECT_GE(stats[Stat::kCommits], 10 * seeds);
  for (const Stat stat : {Stat::kLeaderChanges, Stat::kLostMessages, Stat::kDuplicatedMessages,
                          Stat::kDelayedMessages, Stat::kPartitions, Stat::kRestarts}) {
    EXPECT_GE(stats[stat], 2 * seeds) << Name(stat);
  }
  EXPECT_GE(campaign.report().coverage.events_by_kind.at(Kind::kQuorum), 10 * seeds);
  std::vector<Stat> rarer = Hallmarks(spec_);
  rarer.insert(rarer.end(), {Stat::kForks, Stat::kGhosts});
  for (const Stat stat : rarer) EXPECT_GE(stats[stat], seeds / 10) << Name(stat);
}

TEST_P(EachProtocol, CorrectReplicasRaiseNoAlarmHoweverLittleIsSeen) {
  const auto verdict = [&](Visibility visibility) {
    return Judged(With(nullptr, 1, visibility), Seeds(200) / 20).report().verdict;
  };
  EXPECT_NE(verdict({.drop_percent = 30}), Verdict::kViolated);
  EXPECT_EQ(verdict({.attaches_late = true}), Verdict::kSafe);
  EXPECT_EQ(verdict({.detail = Detail::kVersion1}), Verdict::kSafe);
  EXPECT_EQ(verdict({.detail = Detail::kCore}), Verdict::kSafe);
}

TEST_P(EachProtocol, ALateMonitorThatSeesBothSidesNeverSaysSafe) {
  std::uint64_t diverged = 0;
  for (const Bug* bug : spec_.bugs) {
    const Score score = Judged(With(bug, 1, {.attaches_late = true}), Seeds(200) / 10).score();
    EXPECT_EQ(score.diverged_safe, 0U) << bug->name;
    diverged += score.diverged;
  }
  EXPECT_GT(diverged, 0U);
}

TEST_P(EachProtocol, EachBugIsCaughtOftenAndNoDivergenceIsMissed) {
  const std::uint64_t seeds = Seeds(300);
  const std::uint64_t at_least = Seeds(10);  // The quick form stops once it has caught enough.
  ASSERT_GE(spec_.bugs.size(), 2U);
  for (const Bug* bug : spec_.bugs) {
    // A reused ballot does harm only after a crash within one step of a proposal.
    const std::uint64_t enough = seeds / (bug == &kBallotReused ? 150 : 50);
    Campaign campaign(protocol_);
    const Score& score = campaign.score();
    while (score.runs < at_least || (score.runs < seeds && score.flagged < enough)) {
      campaign.Judge(Simulate(With(bug, score.runs + 1)));
      ASSERT_EQ(score.diverged_unflagged, 0U) << bug->name << ", seed " << score.runs;
    }
    EXPECT_GE(score.flagged, enough) << bug->name;
    EXPECT_EQ(score.acted_flagged, score.flagged)
        << bug->name << " has an act that is not recorded";
    if (bug->shows_alone) {
      EXPECT_GE(100 * score.named_alone, 99 * score.acted) << bug->name;
    }
  }
}

TEST_P(EachProtocol, ACorrectReplicaIsNoCulprit) {
  for (const Bug* bug : spec_.bugs) {
    for (std::uint64_t seed = 1; seed <= Seeds(200) / 20; ++seed) {
      const Scenario scenario = With(bug, seed, {}, seed % 2 == 0 ? kEveryone : 0);
      const Execution execution = Simulate(scenario);
      Campaign campaign(protocol_, /*max_violations=*/0);
      campaign.Judge(execution);
      for (const Violation& violation : campaign.report().violations) {
        EXPECT_TRUE(violation.at_fault.empty() ||
                    std::ranges::count(execution.acted_in, violation.at_fault, SourceName) == 1)
            << bug->name << ", seed " << seed << ": " << violation.message;
      }
    }
  }
}

TEST_P(EachProtocol, AMonitorAgreesWithTheChecker) {
  std::vector<const Bug*> bugs = spec_.bugs;
  bugs.push_back(nullptr);
  std::map<Verdict, int> verdicts;
  for (const Bug* bug : bugs) {
    for (std::uint64_t seed = 1; seed <= Seeds(200) / 100; ++seed) {
      const Execution execution = Simulate(With(bug, seed));
      Campaign campaign(protocol_);
      campaign.Judge(execution);
      EXPECT_EQ(MonitorVerdict(protocol_, execution), campaign.report().verdict)
          << (bug != nullptr ? bug->name : "no bug") << ", seed " << seed;
      ++verdicts[campaign.report().verdict];
    }
  }
  EXPECT_GT(verdicts[Verdict::kSafe], 0);
  EXPECT_GT(verdicts[Verdict::kViolated], 0);
}

TEST(Culprits, AreRightInRunsWhereACorrectReplicaLooksGuilty) {
  const Scenario scenarios[] = {{Protocol::kRaft, &kCompactedTermZero, 230},
                                {Protocol::kRaft, &kLongestLogWins, 293},
                                {Protocol::kRaft, &kVoteCountedTwice, 288},
                                {Protocol::kRaft, &kVoteCountedTwice, 706, {}, 0},
                                {Protocol::kRaft, &kSmallQuorum, 47, {}, 0},
                                {Protocol::kRaft, &kReplyBeforeCommit, 63, {}, 0},
                                {Protocol::kZab, &kHighestZxidWins, 75},
                                {Protocol::kZab, &kLostDisk, 15, {}, 0},
                                {Protocol::kZab, &kDeadTailKept, 819, {}, 0},
                                {Protocol::kMultiPaxos, &kLostDisk, 288, {}, 0}};
  for (const Scenario& scenario : scenarios) {
    Campaign campaign(scenario.protocol);
    campaign.Judge(Simulate(scenario));
    EXPECT_EQ(campaign.score().flagged, 1U) << scenario.bug->name << ", seed " << scenario.seed;
    EXPECT_EQ(campaign.score().misnamed, 0U) << scenario.bug->name << ", seed " << scenario.seed;
  }
}

TEST(Catalog, HasEveryProtocol) {
  EXPECT_EQ(std::ranges::count(Catalog(), "", &Spec::variant), internal::kProtocolCount);
}

TEST(ReplicaReports, CatchABugAtItsReplicaBeforeItDoesHarm) {
  struct Case {
    Protocol protocol;
    const Bug* bug;
    Rule rule;
  };
  for (const auto& [protocol, bug, rule] :
       std::vector<Case>{{Protocol::kRaft, &kVoteNotPersisted, Rule::kDoubleVote},
                         {Protocol::kRaft, &kUnsyncedTailLost, Rule::kForgotAck},
                         {Protocol::kRaft, &kAckAfterVote, Rule::kForgotAck},
                         {Protocol::kRaft, &kCompactedTermZero, Rule::kForgotAck},
                         {Protocol::kRaft, &kCommittedEntryCut, Rule::kTruncatedCommit},
                         {Protocol::kRaft, &kChangesOverlap, Rule::kUnsafeChange},
                         {Protocol::kRaft, &kOlderHeartbeatCounted, Rule::kShortQuorum},
                         {Protocol::kMultiPaxos, &kLeaseOutlivesLeader, Rule::kStaleReply},
                         {Protocol::kMultiPaxos, &kReplyBeforeCommit, Rule::kStaleReply},
                         {Protocol::kTendermint, &kSignsTwice, Rule::kDoubleVote}}) {
    const Campaign with = Judged({protocol, bug, 1}, 25);
    const Campaign without = Judged({protocol, bug, 1, {.detail = Detail::kVersion1}}, 25);
    EXPECT_GT(with.score().flagged, without.score().flagged) << bug->name;
    EXPECT_EQ(with.score().diverged, without.score().diverged) << bug->name;
    EXPECT_TRUE(std::ranges::any_of(with.report().violations, [named = rule](
                                                                  const Violation& violation) {
      return violation.rule == named && !violation.at_fault.empty();
    })) << bug->name;
  }
}

// The monitor judges slots one by one, so this promise of the protocol needs a test of its own.
TEST(StoppablePaxos, NothingIsDecidedAfterAStop) {
  for (std::uint64_t seed = 1; seed <= Seeds(200); ++seed) {
    const Execution execution = Simulate({Protocol::kStoppablePaxos, nullptr, seed});
    for (const auto& [slot, value] : execution.decisions) {
      ASSERT_TRUE(value != kStop || slot == execution.decisions.rbegin()->first) << "seed " << seed;
    }
  }
}

// A seed in a bug report must mean the same run on every compiler and processor. After a change to
// the simulator, update this number and run integrations/sim/measure.py.
TEST(Simulate, SeedsMeanTheSameEverywhere) {
  std::uint64_t digest = 0;
  for (const Spec& spec : Catalog()) {
    for (std::uint64_t seed = 1; seed <= 3; ++seed) {
      for (const Event& event :
           Simulate({.protocol = spec.protocol, .seed = seed, .variant = spec.variant}).events) {
        for (const std::uint64_t field : {event.instance, event.round.major, event.round.minor,
                                          event.value, std::uint64_t{event.source}}) {
          digest = Mix(digest, field);
        }
      }
    }
  }
  EXPECT_EQ(digest, 9474396474766973925U);
}

}  // namespace
}  // namespace qtree::sim
