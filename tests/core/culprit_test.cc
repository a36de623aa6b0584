// Whom an incident convicts, in every order of its events.

#include <gmock/gmock.h>

#include <algorithm>
#include <cstdint>
#include <random>
#include <set>
#include <string>
#include <vector>

#include "core/harness.h"

namespace qtree::test {

namespace {

using Names = std::set<std::string>;

void ExpectCulprits(std::vector<Event> events, const Options& options, const Names& expected,
                    bool forked) {
  std::mt19937_64 random(1);
  for (std::uint64_t order = 0; order <= Scaled(200); ++order) {
    for (std::size_t index = 0; index < events.size(); ++index)
      events[index] = events[index].At(index + 1);
    const Report report = CheckAll(events, options);
    ASSERT_TRUE(AgreesWithReference(report, events, options));
    ASSERT_EQ(report.incidents.size(), 1);
    const Incident& incident = report.incidents[0];
    ASSERT_EQ(Names(incident.culprits.begin(), incident.culprits.end()), expected)
        << Explain(incident);
    ASSERT_EQ(incident.forked, forked);
    std::ranges::shuffle(events, random);
  }
}

TEST(Culprits, ACorruptEntryConvictsWhoeverAppliedItOnceItIsCommitted) {
  std::vector<Event> events = {Event::Add({1, 1}, kRoot, 7).From(1),
                               Event::Add({1, 2}, {1, 1}, 7).From(1),
                               Event::Apply({1, 1}, 7).From(2), Event::Apply({1, 1}, 8).From(3)};
  ExpectCulprits(events, {.protocol = Protocol::kRaft}, {}, /*forked=*/true);
  events.push_back(Event::Commit({1, 2}).From(1));
  ExpectCulprits(events, {.protocol = Protocol::kRaft}, {"3"}, /*forked=*/true);
  events.push_back(Event::Add({1, 1}, kRoot, 8).From(4));  // It only followed another leader.
  ExpectCulprits(events, {.protocol = Protocol::kRaft}, {}, /*forked=*/true);
}

TEST(Culprits, LearningTheLosingValueConvictsUnlessItWasCommittedToo) {
  std::vector<Event> events = {Event::Add({2}, kRoot, 7).From(1), Event::Commit({2}).From(1),
                               Event::Apply(kRoot, 7).From(2), Event::Apply(kRoot, 8).From(3)};
  ExpectCulprits(events, {}, {"3"}, /*forked=*/true);
  events.push_back(Event::Commit({3}, 8).From(4));
  ExpectCulprits(events, {}, {}, /*forked=*/true);
}

TEST(Culprits, AReplicaThatObeyedTwoLeadersIsInnocent) {
  ExpectCulprits({Event::Add({1, 1}, kRoot, 1).From(1), Event::Commit({1, 1}).From(1),
                  Event::Add({2, 1}, kRoot, 2).From(2), Event::Commit({2, 1}).From(2),
                  Event::Apply({1, 1}).From(3), Event::Truncate({1, 1}).From(3),
                  Event::ApplyAfter({2, 1}, {1, 1}).From(3), Event::Reply({1, 1}, 5, 6).From(3),
                  Event::Reply({2, 1}, 1, 2).From(2),
                  Event::Quorum(QuorumFor::kCommit, {1, 1}, {3, 1}).From(1)},
                 {.protocol = Protocol::kRaft}, {"1"}, /*forked=*/true);
}

TEST(Culprits, ALostDiskConvictsButAnAckThatALeaderOverwroteDoesNot) {
  std::vector<Event> events = {Event::Commit({2, 1}).From(1),
                               Event::Add({3, 2}, {1, 1}, {}).From(2),
                               Event::Ack({2, 1}, 1).From(3), Event::Restart({1, 1}, 2).From(3)};
  ExpectCulprits(events, {.protocol = Protocol::kRaft}, {"3"}, /*forked=*/true);
  events.push_back(Event::Truncate({2, 1}).From(3));
  ExpectCulprits(events, {.protocol = Protocol::kRaft}, {}, /*forked=*/true);
}

TEST(Culprits, DoubleVotesThatWereToleratedConvictEachSignerAndAreNoFork) {
  ExpectCulprits({Event::Vote({1, 1}, 7).From(1), Event::Vote({1, 1}, 8).From(1),
                  Event::Vote({1, 1}, 7).From(2), Event::Vote({1, 1}, 8).From(2),
                  Event::Vote({1, 1}, 7).From(3)},
                 {.protocol = Protocol::kTendermint}, {"1", "2"}, /*forked=*/false);
}

// Block 7 is committed in round 1. Validators 1 and 2 had precommitted it, and prevote block 8.
std::vector<Event> BrokenLocks(std::uint64_t later) {
  return {Event::Add({1}, kRoot, 7).From(3),     Event::Commit({1}).From(3),
          Event::Add({later}, kRoot, 8).From(4), Event::Vote({1, 2}, 7).From(1),
          Event::Vote({later, 1}, 8).From(1),    Event::Vote({1, 2}, 7).From(2),
          Event::Vote({later, 1}, 8).From(2),    Event::Vote({1, 2}, 7).From(3),
          Event::Vote({later, 1}, 8).From(4)};
}

TEST(Culprits, ABrokenLockConvictsUnlessAPolkaMayHaveReleasedIt) {
  const Options partial = {.protocol = Protocol::kTendermint};
  const Options complete = {.protocol = Protocol::kTendermint, .complete = true};
  ExpectCulprits(BrokenLocks(2), partial, {"1", "2"}, /*forked=*/true);
  std::vector<Event> events = BrokenLocks(3);
  ExpectCulprits(events, partial, {}, /*forked=*/true);
  ExpectCulprits(events, complete, {"1", "2"}, /*forked=*/true);
  events.push_back(Event::Add({2}, kRoot, 8).From(4));
  ExpectCulprits(events, complete, {}, /*forked=*/true);
}

TEST(Culprits, APolkaThatHasNoValueOrIsBelowABaseMayHaveReleasedALock) {
  for (const Event& hint : {Event::Add({2}, kRoot, {}), Event::Base({2})}) {
    std::vector<Event> events = BrokenLocks(3);
    events.push_back(hint);
    ExpectCulprits(events, {.protocol = Protocol::kTendermint, .complete = true}, {},
                   /*forked=*/true);
  }
}

TEST(Culprits, AnEarlyApplyOfTheOtherBlockHidesNoSkip) {
  ExpectCulprits({Event::Apply(kRoot, 8).From(3), Event::Add({1}, kRoot, 7).From(1),
                  Event::Add({3}, kRoot, 8).From(2), Event::Commit({1}, 7).From(1)},
                 {.protocol = Protocol::kTendermint}, {}, /*forked=*/true);
}

TEST(Culprits, APardonOutlastsTheRecordOfItsIncident) {
  std::vector<Event> events;
  std::uint64_t group = 0;
  const auto vote_twice = [&](int groups) {
    for (; groups > 0; --groups) {
      ++group;
      for (const std::uint64_t choice : {1, 2})
        events.push_back(Event::Vote({1}, choice).From(1).InGroup(group));
    }
  };
  vote_twice(29);
  events.insert(events.end(), {Event::Commit({1, 2}), Event::Add({2, 2}, {1, 1}, {})});
  vote_twice(40);
  events.push_back(Event::Truncate({1, 2}).From(2));
  std::vector<Violation> called;
  CheckAll(events, {.protocol = Protocol::kRaft,
                    .on_violation = [&](const Violation& found) { called.push_back(found); },
                    .memory_bytes = 1 << 20});
  ASSERT_EQ(called.back().rule, Rule::kTruncatedCommit) << "it starts an incident of its own";
  EXPECT_THAT(called.back().culprits, testing::IsEmpty());
}

TEST(Culprits, RandomTendermintRoundsAgreeWithTheReference) {
  std::uint64_t broken = 0;
  for (std::uint64_t seed = 0; seed < Scaled(6000); ++seed) {
    std::mt19937_64 random(seed);
    std::vector<Event> events = BrokenLocks(2 + seed % 2);
    for (Event& event : events) {
      if (random() % 12 == 0) event.round.major = 1 + random() % 3;
      if (random() % 12 == 0) event.value = event.has_value ? 7 + random() % 3 : 0;
    }
    for (std::uint64_t extra = random() % 3; extra > 0; --extra) {
      const Round round = {1 + random() % 4};
      events.push_back(random() % 2 == 0 ? Event::Add(round, kRoot, 7 + random() % 2)
                                         : Event::Commit(round, 7 + random() % 2));
    }
    std::ranges::shuffle(events, random);
    const Options options = {.protocol = Protocol::kTendermint, .complete = seed % 4 < 2};
    const Report report = CheckAll(events, options);
    ASSERT_TRUE(AgreesWithReference(report, events, options)) << "\nseed " << seed;
    broken += report.counters.violations_by_rule.count(Rule::kBrokeLock);
  }
  EXPECT_GT(broken, Scaled(1000));
}

TEST(Culprits, TheCallbackNamesThemAndAFollowersCommitReadsAsOne) {
  std::vector<Violation> called;
  const Event events[] = {Event::Lead({1}).From(1), Event::Commit({1, 1}, 7).From(2),
                          Event::Apply({1, 1}, 8).From(3)};
  CheckAll(events, {.protocol = Protocol::kRaft,
                    .on_violation = [&](const Violation& found) { called.push_back(found); }});
  ASSERT_EQ(called.size(), 1);
  EXPECT_EQ(called[0].at_fault, "3");
  EXPECT_THAT(called[0].culprits, testing::ElementsAre("3"));
  EXPECT_TRUE(called[0].forked);
  EXPECT_THAT(called[0].message, testing::StartsWith("2, following its leader, committed"));
}

}  // namespace

}  // namespace qtree::test
