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

std::vector<Event> Plus(std::vector<Event> events, const std::vector<Event>& more) {
  events.insert(events.end(), more.begin(), more.end());
  return events;
}

TEST(Culprits, ACutConvictsUnlessALeaderIsShownToBeUnlawful) {
  const std::vector<Event> cut = {Event::Commit({2, 2}).From(1), Event::Truncate({2, 2}).From(3)};
  const auto expect = [&](const std::vector<Event>& more, const Names& culprits) {
    ExpectCulprits(Plus(cut, more), {.protocol = Protocol::kRaft}, culprits, /*forked=*/false);
  };
  expect({}, {"3"});
  expect({Event::Quorum(QuorumFor::kCommit, {2, 2}, {3, 1}).From(1)}, {"1"});
  expect({Event::Quorum(QuorumFor::kRead, {2, 2}, {3, 1}).From(1)}, {"1", "3"});
  expect({Event::Members(
              {2, 2},
              {.voters_before = 3, .voters_after = 5, .flaw = VoterChange::Flaw::kQuorumsDisjoint})
              .From(1)},
         {"1"});
  expect({Event::Lead({2}).From(1), Event::Lead({2}).From(2)}, {});
  // A leader that lacks the entry need not append any of its own to overwrite it.
  expect({Event::Vote({3}, 2, {1, 2}).From(2), Event::Lead({3}).From(2)}, {});
  expect({Event::Vote({3}, 2, {2, 2}).From(2), Event::Lead({3}).From(2)}, {"3"});
  expect({Event::Vote({3}, 2, {1, 2}).From(2), Event::Lead({4}).From(2)}, {"3"});
  expect({Event::Vote({3}, 3, {1, 2}).From(3), Event::Lead({3}).From(3)}, {"3"});
}

TEST(Culprits, ALogThatEndsOnARivalBranchConvictsUnlessALeaderHadThatBranch) {
  // The cut is of an entry of term 2, which has no commit, or a snapshot made it.
  const std::vector<Event> forgot = {Event::Add({2, 2}, {1, 1}, {}).From(1),
                                     Event::Add({3, 3}, {2, 2}, {}).From(1),
                                     Event::Commit({3, 3}).From(1), Event::Ack({3, 3}, 1).From(3)};
  const Event rival = Event::Add({4, 3}, {1, 2}, {}).From(2);
  const auto ending_at = [](Round last) { return Event::Restart(last, 2).From(3); };
  ExpectCulprits(Plus(forgot, {ending_at({1, 2})}), {.protocol = Protocol::kRaft}, {"3"},
                 /*forked=*/false);
  ExpectCulprits(Plus(forgot, {ending_at({1, 2}), rival}), {.protocol = Protocol::kRaft}, {},
                 /*forked=*/true);
  ExpectCulprits(Plus(forgot, {ending_at({1, 1}), rival}), {.protocol = Protocol::kRaft}, {"3"},
                 /*forked=*/true);
  ExpectCulprits(Plus(forgot, {ending_at(kRoot), rival}), {.protocol = Protocol::kRaft}, {"3"},
                 /*forked=*/true);
}

// Replica 3 executes (1, 2), which a commit of term 2 leaves out.
std::vector<Event> DeadEntryApplied() {
  return {Event::Add({2, 1}, {1, 1}, {}).From(1), Event::Commit({2, 1}).From(1),
          Event::Apply({1, 2}).From(3)};
}

TEST(Culprits, DeliveringWhatALeaderInheritedConvictsNobody) {
  const Options zab = {.protocol = Protocol::kZab};
  const auto began_with = [](Round last) {
    return Plus(DeadEntryApplied(), {Event::Lead({3}).From(2), Event::Base(last).From(2)});
  };
  ExpectCulprits(began_with({1, 2}), zab, {}, /*forked=*/true);
  ExpectCulprits(began_with({1, 1}), zab, {"3"}, /*forked=*/true);
  ExpectCulprits(began_with({2, 1}), zab, {"3"}, /*forked=*/true);
  ExpectCulprits(Plus(DeadEntryApplied(), {Event::Base({1, 2}).From(2)}), zab, {"3"},
                 /*forked=*/true);
}

TEST(Culprits, ASnapshotOfADeadBranchConvictsOnlyIfNobodyElseRanIt) {
  std::vector<Event> events = Plus(DeadEntryApplied(), {Event::Snapshot({1, 2}).From(2),
                                                        Event::ApplyAfter({2, 1}, {1, 2}).From(2)});
  ExpectCulprits(events, {.protocol = Protocol::kZab}, {"3"}, /*forked=*/true);
  events.erase(events.begin() + 2);
  ExpectCulprits(events, {.protocol = Protocol::kZab}, {"2"}, /*forked=*/true);
}

TEST(Culprits, AReplicaThatComesToARoundFromItsOtherParentIsInnocent) {
  ExpectCulprits({Event::Add({2, 1}, {1, 4}, {}).From(1), Event::Add({2, 1}, {1, 1}, {}).From(2),
                  Event::ApplyAfter({2, 1}, {1, 1}).From(3)},
                 {.protocol = Protocol::kZab}, {}, /*forked=*/true);
}

TEST(Culprits, AnAnswerIsNotHeldAgainstOneFromADeadBranch) {
  const std::vector<Event> stale = {Event::Add({2, 2}, {1, 1}, {}).From(2),
                                    Event::Reply({2, 2}, 1, 2).From(2),
                                    Event::Reply({1, 1}, 3, 4).From(1)};
  ExpectCulprits(stale, {.protocol = Protocol::kRaft}, {"1"}, /*forked=*/false);
  ExpectCulprits(Plus(stale, {Event::Add({3, 2}, {1, 1}, {}).From(3), Event::Commit({3, 2})}),
                 {.protocol = Protocol::kRaft}, {"2"}, /*forked=*/true);
  // A replica that forgot term 2 may have confirmed the read.
  ExpectCulprits(Plus(stale, {Event::Commit({2, 2}), Event::Ack({2, 2}, 1).From(3),
                              Event::Restart(kRoot, 2).From(3)}),
                 {.protocol = Protocol::kRaft}, {"3"}, /*forked=*/false);
}

TEST(Culprits, AnAnswerIsNotHeldAgainstOneWhoseProposalLost) {
  const auto decided = [](std::uint64_t slot, Round parent, std::uint64_t value) {
    return std::vector{Event::Add({2}, parent, value).InInstance(slot).From(2),
                       Event::Commit({2}).InInstance(slot).From(2)};
  };
  const std::vector<Event> stale =
      Plus(decided(1, kRoot, 6), {Event::Add({1}, kRoot, 7).InInstance(2).From(1),
                                  Event::Reply(kRoot, 1, 2).InInstance(2).From(1),
                                  Event::Reply(kRoot, 3, 4).InInstance(1).From(2)});
  const Options paxos = {.protocol = Protocol::kMultiPaxos};
  ExpectCulprits(stale, paxos, {"2"}, /*forked=*/false);
  ExpectCulprits(Plus(stale, decided(2, {1}, 7)), paxos, {"2"}, /*forked=*/false);
  ExpectCulprits(Plus(stale, decided(2, kRoot, 8)), paxos, {}, /*forked=*/false);
  ExpectCulprits(Plus(stale, {Event::Add({1}, kRoot, 5).InInstance(1).From(1)}), paxos, {},
                 /*forked=*/false);
  ExpectCulprits(stale, {.protocol = Protocol::kMultiPaxos, .complete = true}, {},
                 /*forked=*/false);
}

TEST(Culprits, AnAlibiCountsThoughAResetOrManyOtherAccusationsFollowIt) {
  const std::vector<Event> cleared = {
      Event::Commit({2, 2}).From(1), Event::Truncate({2, 2}).From(3),
      Event::Vote({3}, 2, {1, 2}).From(2), Event::Lead({3}).From(2)};
  std::vector<Event> flood = {Event::Commit({1, 300}).InGroup(1)};
  for (std::uint64_t index = 1; index <= 300; ++index)
    flood.push_back(Event::Truncate({1, index}).From(4).InGroup(1));
  for (const std::vector<Event>& rest : {flood, {Event::Reset()}}) {
    const Report report = CheckAll(Plus(cleared, rest), {.protocol = Protocol::kRaft});
    EXPECT_THAT(report.incidents.at(0).culprits, testing::IsEmpty());
  }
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
