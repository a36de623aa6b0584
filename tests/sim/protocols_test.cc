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

std::vector<Stat> Hallmarks(Protocol protocol) {
  switch (protocol) {
    case Protocol::kCheapPaxos:
      return {Stat::kAuxiliaryVotes};
    case Protocol::kStoppablePaxos:
      return {Stat::kStopsLearned};
    case Protocol::kFastPaxos:
      return {Stat::kFastCommits, Stat::kCollisions};
    case Protocol::kFlexiblePaxos:
    case Protocol::kRaft:
      return {Stat::kUnequalQuorums};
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

class EachProtocol : public testing::TestWithParam<int> {
 protected:
  const Protocol protocol_ = static_cast<Protocol>(GetParam());
};

INSTANTIATE_TEST_SUITE_P(Sim, EachProtocol, testing::Range(0, static_cast<int>(Protocol::kZab)),
                         [](const testing::TestParamInfo<int>& parameter) {
                           std::string name(Name(static_cast<Protocol>(parameter.param)));
                           std::replace(name.begin(), name.end(), '-', '_');
                           return name;
                         });

TEST_P(EachProtocol, CorrectReplicasRaiseNoAlarmInEventfulRuns) {
  const std::uint64_t seeds = Seeds(60);
  Campaign campaign(protocol_);
  for (std::uint64_t seed = 1; seed <= seeds; ++seed) {
    campaign.Judge(Simulate({protocol_, nullptr, seed}));
    ASSERT_EQ(campaign.report().verdict, Verdict::kSafe) << "seed " << seed;
    ASSERT_EQ(campaign.score().diverged, 0U) << "seed " << seed;
  }
  const Stats& stats = campaign.stats();
  EXPECT_GE(stats[Stat::kCommits], 10 * seeds);
  for (const Stat stat : {Stat::kLeaderChanges, Stat::kLostMessages, Stat::kDuplicatedMessages,
                          Stat::kDelayedMessages, Stat::kPartitions, Stat::kRestarts}) {
    EXPECT_GE(stats[stat], 2 * seeds) << Name(stat);
  }
  std::vector<Stat> rarer = Hallmarks(protocol_);
  rarer.insert(rarer.end(), {Stat::kForks, Stat::kGhosts});
  for (const Stat stat : rarer) EXPECT_GE(stats[stat], seeds / 10) << Name(stat);
}

TEST_P(EachProtocol, EachBugIsCaughtInTwoPercentOfSeedsAndNoDivergenceIsMissed) {
  const std::uint64_t seeds = Seeds(200);
  const std::uint64_t enough = (seeds + 49) / 50;
  const std::uint64_t at_least = Seeds(10);  // The quick form stops once it has caught enough.
  ASSERT_GE(SpecOf(protocol_).bugs.size(), 2U);
  for (const Bug* bug : SpecOf(protocol_).bugs) {
    Campaign campaign(protocol_);
    const Score& score = campaign.score();
    while (score.runs < at_least || (score.runs < seeds && score.flagged < enough)) {
      campaign.Judge(Simulate({protocol_, bug, score.runs + 1}));
      ASSERT_EQ(score.diverged_unflagged, 0U) << bug->name << ", seed " << score.runs;
    }
    EXPECT_GE(score.flagged, enough) << bug->name;
  }
}

TEST_P(EachProtocol, AMonitorAgreesWithTheChecker) {
  std::vector<const Bug*> bugs = SpecOf(protocol_).bugs;
  bugs.push_back(nullptr);
  std::map<Verdict, int> verdicts;
  for (const Bug* bug : bugs) {
    for (std::uint64_t seed = 1; seed <= Seeds(200) / 100; ++seed) {
      const Execution execution = Simulate({protocol_, bug, seed});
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
      for (const Event& event : Simulate({spec.protocol, nullptr, seed}).events) {
        for (const std::uint64_t field : {event.instance, event.round.major, event.round.minor,
                                          event.value, std::uint64_t{event.source}}) {
          digest = Mix(digest, field);
        }
      }
    }
  }
  EXPECT_EQ(digest, 17275230879250622430U);
}

}  // namespace
}  // namespace qtree::sim
