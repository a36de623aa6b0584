// What the events in a bulletin prove, and that they do nothing else.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <deque>
#include <fstream>
#include <iterator>
#include <random>
#include <set>
#include <string>
#include <vector>

#include "base/protocols.h"
#include "bulletin/format.h"
#include "core/exchange.h"
#include "core/harness.h"
#include "core/histories.h"

namespace qtree::test {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::Field;
using testing::IsEmpty;
using testing::Not;

using Steps = std::vector<Event>;

void Tell(Checker& checker, const std::string& name, const Steps& steps) {
  for (const Event& step : steps) checker.Check(step.From(checker.Source(name)));
}

// Entries `first` to `last` of one term, each added, committed and applied.
Steps Term(std::uint64_t term, std::uint64_t first, std::uint64_t last, std::uint64_t term_before) {
  Steps steps;
  for (std::uint64_t index = first; index <= last; ++index) {
    const Round parent = {index == first ? term_before : term, index - 1};
    steps.push_back(Event::Add({term, index}, parent, term * 1000 + index).Indexed());
    steps.push_back(Event::Commit({term, index}).Indexed());
    steps.push_back(Event::Apply({term, index}, term * 1000 + index).Indexed());
  }
  return steps;
}

Steps operator+(Steps a, const Steps& b) {
  a.insert(a.end(), b.begin(), b.end());
  return a;
}

Steps Views(std::uint64_t parent, std::uint64_t first, std::uint64_t last) {
  Steps steps;
  for (std::uint64_t view = first; view <= last; parent = view++)
    steps = steps + Steps{Event::Add({view}, {parent}, {}), Event::Commit({view})};
  return steps;
}

Steps Decided(std::uint64_t instance, std::uint64_t ballot, std::uint64_t value) {
  return {Event::Add({ballot}, kRoot, value).InInstance(instance),
          Event::Commit({ballot}).InInstance(instance)};
}

struct Split {
  const char* name;
  Protocol protocol;
  Steps n1;
  Steps n2;
  Rule rule;
  std::vector<std::string> culprits = {};
};

std::vector<Split> Splits() {
  const Steps start = Term(1, 1, 20, 0);
  Steps many_terms;
  Steps many_leads;
  Steps reads;
  const Steps zab_trunk = {Event::Add({1, 1}, kRoot, {}), Event::Add({3, 1}, {1, 1}, {}),
                           Event::Commit({3, 1})};
  const Event applies_71 = Event::Apply(kRoot, 71).InInstance(7);
  for (std::uint64_t term = 4; term < 14; ++term) {
    many_terms = many_terms + Term(term, term * 10 + 1, term * 10 + 10, term - 1);
    many_leads.push_back(Event::Lead({term}));
  }
  for (std::uint64_t index = 6; index <= 20; ++index)
    reads.push_back(Event::Reply({1, index}, 1000 + index, 1001 + index));
  return {
      {"Fork", Protocol::kRaft, start + Term(2, 21, 900, 1), start + Term(3, 21, 40, 1),
       Rule::kSkippedCommit},
      {"ForkLongAgo", Protocol::kRaft, start + Term(2, 21, 22, 1),
       start + Term(3, 21, 40, 1) + many_terms, Rule::kSkippedCommit},
      {"ForkHiddenBySnapshot", Protocol::kRaft,
       start + Term(2, 21, 22, 1) + Steps{Event::Snapshot({13, 140})},
       start + Term(3, 21, 40, 1) + many_terms, Rule::kSkippedCommit},
      {"OnlyApplies",
       Protocol::kRaft,
       {Event::Apply({2, 9}).Indexed()},
       {Event::Apply({3, 8}).Indexed(), Event::Apply({3, 9}).Indexed()},
       Rule::kLogDiverged},
      {"TwoLeaders",
       Protocol::kRaft,
       Steps{Event::Lead({3})} + many_leads,
       {Event::Lead({3})},
       Rule::kTwoLeaders},
      {"States",
       Protocol::kRaft,
       start + Steps{Event::State({1, 5}, 1), Event::State({1, 10}, 2), Event::State({1, 15}, 3),
                     Event::State({1, 18}, 4), Event::State({1, 20}, 5)},
       {Event::State({1, 5}, 9)},
       Rule::kStateDiverged},
      {"StaleRead",
       Protocol::kRaft,
       start + Steps{Event::Reply({1, 6}, 100, 110)},
       start + Steps{Event::Reply({1, 4}, 10, 20), Event::Reply({1, 5}, 900, 910)} + reads,
       Rule::kStaleReply,
       {"n2"}},
      {"StaleReadOfWhatThePeerStartedWith",
       Protocol::kRaft,
       Steps{Event::Base({1, 20})} + Term(2, 21, 23, 1) + Steps{Event::Reply({2, 23}, 100, 110)},
       start + Steps{Event::Reply({1, 20}, 900, 910)},
       Rule::kStaleReply,
       {"n2"}},
      {"StaleReadThatIsSoonOvertaken",
       Protocol::kRaft,
       start + Steps{Event::Reply({1, 11}, 40, 50), Event::Reply({1, 20}, 900, 901)},
       start + Steps{Event::Reply({1, 10}, 100, 110), Event::Reply({1, 12}, 120, 121),
                     Event::Reply({1, 20}, 900, 901)},
       Rule::kStaleReply,
       {"n2"}},
      {"CorruptEntry",
       Protocol::kRaft,
       start,
       {Event::Apply({1, 7}, 666), Event::Apply({1, 8}, 1008)},
       Rule::kWrongValue,
       {"n2"}},
      {"CutCommit",
       Protocol::kRaft,
       Steps{Event::Base({1, 11})} + start,
       {Event::Base({1, 20}), Event::Truncate({1, 12})},
       Rule::kTruncatedCommit,
       {"n2"}},
      {"ShortQuorum",
       Protocol::kRaft,
       {Event::Quorum(QuorumFor::kCommit, {1, 2}, {3, 1})},
       {},
       Rule::kShortQuorum,
       {"n1"}},
      {"HotStuffFork", Protocol::kChainedHotStuff, Views(0, 1, 40) + Views(40, 2000, 2100),
       Views(0, 1, 39) + Views(39, 41, 1000), Rule::kSkippedCommit},
      {"ZabAppliesOffTheTrunk",
       Protocol::kZab,
       {Event::Add({1, 1}, kRoot, {}), Event::Add({2, 1}, {1, 1}, {}),
        Event::Add({2, 2}, {2, 1}, {}), Event::Commit({2, 2})},
       {Event::Apply({1, 2})},
       Rule::kApplyUncommitted,
       {"n2"}},
      {"OnlyThePeerKnowsTheTrunk",
       Protocol::kZab,
       Steps{Event::Add({2, 1}, kRoot, {}), Event::Add({2, 2}, {2, 1}, {}), Event::Commit({2, 2})},
       {Event::Apply({1, 1}), Event::Add({2, 1}, kRoot, {}), Event::Apply({2, 1})},
       Rule::kApplyUncommitted,
       {"n2"}},
      {"PaxosSkip",
       Protocol::kMultiPaxos,
       Decided(7, 1, 70) + Decided(8, 1, 80),
       {Event::Add({2}, kRoot, 71).InInstance(7)},
       Rule::kSkippedCommit},
      {"PaxosCorruptEntry",
       Protocol::kMultiPaxos,
       Decided(7, 2, 70),
       {applies_71},
       Rule::kWrongValue,
       {"n2"}},
      // In each of these, what would clear n2 may have been lost with a third replica's monitor.
      {"PaxosValueOfAnotherBallot",
       Protocol::kMultiPaxos,
       Steps{Event::Lead({1})} + Decided(7, 2, 70),
       {applies_71},
       Rule::kWrongValue},
      {"PaxosValueFromBeforeThePeersRestart",
       Protocol::kMultiPaxos,
       Steps{Event::Base(kLastRound).InInstance(7)} + Decided(7, 2, 70),
       {applies_71},
       Rule::kWrongValue},
      {"CutFromBeforeThePeersRestart",
       Protocol::kRaft,
       start + Steps{Event::Base({2, 12})},
       {Event::Truncate({1, 12})},
       Rule::kTruncatedCommit},
      {"EntryFromBeforeThePeersRestart",
       Protocol::kRaft,
       start + Steps{Event::Base({1, 7})},
       {Event::Apply({1, 7}, 666)},
       Rule::kWrongValue},
      {"StaleReadFromBeforeThePeersRestart", Protocol::kRaft,
       Steps{Event::Base({2, 21})} + Term(2, 22, 23, 2) + Steps{Event::Reply({2, 23}, 100, 110)},
       start + Steps{Event::Reply({1, 20}, 900, 910)}, Rule::kStaleReply},
      {"ZabEntryOfAnotherEpoch",
       Protocol::kZab,
       zab_trunk,
       {Event::Apply({1, 2})},
       Rule::kApplyUncommitted},
      {"SnapshotOfADeadBranch",
       Protocol::kRaft,
       start + Term(3, 21, 22, 1),
       {Event::Snapshot({2, 21})},
       Rule::kApplyUncommitted},
      {"AnswerWithNoCommit",
       Protocol::kRaft,
       start + Steps{Event::Reply({1, 21}, 100, 110)},
       {Event::Reply({1, 20}, 900, 910)},
       Rule::kStaleReply},
      {"TendermintFork", Protocol::kTendermint, Decided(7, 1, 70), Decided(7, 2, 71),
       Rule::kWrongValue},
  };
}

class BulletinsFind : public testing::TestWithParam<Split> {};

TEST_P(BulletinsFind, OnBothSidesWithinThreeExchanges) {
  const Split& split = GetParam();
  int alarms = 0;
  const Options options = {.protocol = split.protocol,
                           .on_violation = [&](const Violation&) { ++alarms; }};
  Checker a(options);
  Checker b(options);
  Tell(a, "n1", split.n1);
  Tell(b, "n2", split.n2);
  if (split.rule != Rule::kShortQuorum) {
    ASSERT_EQ(alarms, 0);
  }
  Exchange(a, b, 3);
  for (Checker* checker : {&a, &b}) {
    const Report report = checker->Current();
    EXPECT_THAT(report.violations, Contains(Field(&Violation::rule, split.rule)));
    ASSERT_EQ(report.incidents.size(), 1U);
    EXPECT_EQ(report.incidents[0].culprits, split.culprits);
  }
  // Saying it all again adds nothing.
  Exchange(a, b, 12);
  const std::uint64_t violations = a.counters().violations;
  Exchange(a, b, 12);
  EXPECT_EQ(a.counters().violations, violations);
  EXPECT_EQ(alarms, 2);
}

INSTANTIATE_TEST_SUITE_P(Faults, BulletinsFind, testing::ValuesIn(Splits()),
                         [](const auto& each) { return each.param.name; });

// The fault is the fifth that n1 knows of, and has an incident of its own.
TEST(Bulletins, ClearAFollowerOnceAnyLeaderIsKnownToBeUnlawful) {
  Checker a({.protocol = Protocol::kRaft});
  Checker b({.protocol = Protocol::kRaft});
  Tell(b, "n2", Term(1, 1, 20, 0) + Steps{Event::Truncate({1, 12})});
  ASSERT_THAT(b.Current().incidents.at(0).culprits, ElementsAre("n2"));
  for (std::uint64_t term = 2; term < 6; ++term)
    Tell(a, "n1", {Event::Vote({term}, 1), Event::Vote({term}, 2)});
  Tell(a, "n1", {Event::Quorum(QuorumFor::kLead, {7}, {3, 1})});
  Exchange(a, b);
  for (Checker* checker : {&a, &b}) {
    const Report report = checker->Finish();
    EXPECT_THAT(report.violations, Contains(Field(&Violation::rule, Rule::kTruncatedCommit)));
    EXPECT_THAT(report.violations, Not(Contains(Field(&Violation::at_fault, "n2"))));
  }
}

// Only n1 knows that its own proposal for slot 7 lost, so that it had no right to go on to slot 8.
TEST(Bulletins, CarryAnAlibiToTheMonitorsThatAccuse) {
  Checker a({.protocol = Protocol::kMultiPaxos});
  Checker b({.protocol = Protocol::kMultiPaxos});
  Tell(a, "n1",
       Steps{Event::Add({1}, kRoot, 70).InInstance(7), Event::Reply(kRoot, 10, 20).InInstance(8)} +
           Decided(8, 1, 80));
  Tell(b, "n2", Decided(7, 2, 71) + Steps{Event::Reply(kRoot, 30, 40).InInstance(7)});
  for (std::uint64_t instance = 9; instance < 20; ++instance) {
    Tell(a, "n1", Decided(instance, 2, instance));
    Tell(b, "n2", Decided(instance, 2, instance));
  }
  Exchange(a, b, 3);
  for (Checker* checker : {&a, &b})
    EXPECT_THAT(checker->Finish().incidents, ElementsAre(Field(&Incident::culprits, IsEmpty())));
}

// n3 hears of the promise only through n1, and never meets the monitor that was lost.
TEST(Bulletins, RememberForAReplicaThatLostItsMonitorWithItsDisk) {
  const std::tuple<Event, Event, Rule> lapses[] = {
      {Event::Ack({1, 20}, 1), Event::Restart({1, 9}, 2), Rule::kForgotAck},
      {Event::Ack({1, 20}, 1), Event::Vote({2}, 3, {1, 9}), Rule::kForgotAck},
      {Event::Vote({5}, 1), Event::Vote({5}, 3), Rule::kDoubleVote}};
  for (const auto& [promise, lapse, rule] : lapses) {
    const Options options = {.protocol = Protocol::kRaft};
    Checker n1(options);
    Checker n3(options);
    Checker lost(options);
    Checker n2(options);
    Tell(n1, "n1", Term(1, 1, 20, 0));
    Tell(lost, "n2", {promise});
    Exchange(n1, lost);
    Exchange(n1, n3);
    Tell(n2, "n2", {lapse});
    Exchange(n2, n3, 3);
    for (Checker* checker : {&n2, &n3}) {
      const Report report = checker->Finish();
      ASSERT_THAT(report.violations, ElementsAre(Field(&Violation::rule, rule)));
      EXPECT_THAT(report.incidents[0].culprits, ElementsAre("n2"));
    }
  }
}

// A validator that has lost its disk goes through old heights again.
TEST(Bulletins, RememberAsManyOfALostMonitorsVotesAsItWouldHaveTold) {
  const Options options = {.protocol = Protocol::kTendermint};
  Checker n1(options);
  Checker lost(options);
  Checker n2(options);
  for (std::uint64_t height = 1; height <= 32; ++height) {
    Tell(lost, "n2", {Event::Vote({1, 1}, 7).InInstance(height)});
    Exchange(n1, lost);
  }
  Tell(n2, "n2", {Event::Vote({1, 1}, 8).InInstance(1)});
  Exchange(n1, n2, 3);
  for (Checker* checker : {&n1, &n2})
    EXPECT_THAT(checker->Finish().violations,
                ElementsAre(Field(&Violation::rule, Rule::kDoubleVote)));
}

TEST(Bulletins, FindAStaleReplyThatThousandsHaveFollowed) {
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kMultiPaxos}) {
    // At the start of the time for which the follower is cut off, or at its end, or never.
    for (const std::uint64_t stale_at : {3003, 3490, 0}) {
      const auto reply = [&](std::uint64_t position, std::uint64_t time) {
        return protocol == Protocol::kRaft
                   ? Event::Reply({1, position}, time, time + 1)
                   : Event::Reply(kRoot, time, time + 1).InInstance(position);
      };
      Checker a({.protocol = protocol});
      Checker b({.protocol = protocol});
      for (std::uint64_t step = 1; step <= 6500; ++step) {
        Tell(a, "n1", {reply(step, 10 * step)});
        if (step <= 3000 || step > 3500) Tell(b, "n2", {reply(step, 10 * step + 5)});
        if (step == stale_at) Tell(b, "n2", {reply(3000, 10 * step + 5)});
      }
      Exchange(a, b, 3);
      EXPECT_EQ(a.counters().violations_by_rule.contains(Rule::kStaleReply), stale_at != 0)
          << Name(protocol) << " " << stale_at;
    }
  }
}

TEST(Bulletins, CatchALaterStepAfterThePeerIsCutOff) {
  Checker a({.protocol = Protocol::kRaft});
  Checker b({.protocol = Protocol::kRaft});
  Tell(a, "n1", Term(1, 1, 20, 0));
  Tell(b, "n2", Term(1, 1, 10, 0));
  Exchange(a, b);
  Tell(b, "n2", {Event::Add({2, 11}, {1, 10}, 1)});
  EXPECT_THAT(b.Finish().violations, Contains(Field(&Violation::rule, Rule::kSkippedCommit)));
}

TEST(Bulletins, KeepSourcesApartHoweverTheyAreNamed) {
  const std::string stem(300, 'x');
  for (const bool is_same : {false, true}) {
    Checker a({.protocol = Protocol::kRaft});
    Checker b({.protocol = Protocol::kRaft});
    Tell(a, stem + "1", {Event::Vote({5}, 1)});
    Tell(b, stem + (is_same ? "1" : "2"), {Event::Vote({5}, 2)});
    Exchange(a, b, 3);
    EXPECT_EQ(a.counters().violations, is_same ? 1U : 0U);
  }
  Checker a({.protocol = Protocol::kRaft});
  Checker b({.protocol = Protocol::kRaft});
  a.Check(Event::Lead({4}).From(1));
  b.Check(Event::Quorum(QuorumFor::kLead, {7}, {3, 1}).From(2));
  Exchange(a, b);
  a.Check(Event::Lead({7}).From(1));
  EXPECT_THAT(a.Finish().incidents, ElementsAre(Field(&Incident::culprits, ElementsAre("2"))));
}

TEST(Bulletins, GiveNoPeerAnIdThatTheHostUsesItself) {
  Checker a({.protocol = Protocol::kRaft});
  Checker b({.protocol = Protocol::kRaft});
  a.Source("io");
  a.Check(Event::Lead({4}).From(2));
  b.Check(Event::Quorum(QuorumFor::kLead, {7}, {3, 1}).From(3));
  Exchange(a, b);
  a.Check(Event::Vote({9}, 2).From(2));
  b.Check(Event::Vote({9}, 3).From(3));
  Exchange(a, b, 3);
  EXPECT_THAT(b.Finish().incidents, ElementsAre(Field(&Incident::culprits, ElementsAre("3"))));
}

TEST(Bulletins, CompareNothingInAGroupWhoseResetsHaveBeenForgotten) {
  Checker a({.protocol = Protocol::kRaft, .memory_bytes = 64 << 10});
  Checker b({.protocol = Protocol::kRaft});
  Tell(b, "n2", {Event::Lead({2})});
  Tell(a, "n1", {Event::Reset()});
  for (std::uint64_t group = 1; group < 2000; ++group)
    a.Check(Event::Commit({1, 1}).InGroup(group));
  Tell(a, "n1", {Event::Lead({2})});
  Exchange(a, b, 3);
  EXPECT_THAT(a.Finish().violations, IsEmpty());
  EXPECT_THAT(b.Finish().violations, IsEmpty());
}

// n1's monitor started after the first restore, so its count is one behind.
TEST(Bulletins, AreNotHeardBetweenAResetAndTheNewHistory) {
  Checker a({.protocol = Protocol::kRaft});
  Checker b({.protocol = Protocol::kRaft});
  Tell(b, "n2", {Event::Reset(), Event::Lead({2})});
  Tell(a, "n1", {Event::Reset()});
  Exchange(a, b);
  Tell(b, "n2", {Event::Reset()});
  Tell(a, "n1", {Event::Lead({2})});
  EXPECT_THAT(a.Finish().violations, IsEmpty());
}

TEST(Bulletins, BeforeAnySourceNameNoPeerByAnIdThatALaterSourceGets) {
  Checker a({.protocol = Protocol::kRaft});
  Checker b({.protocol = Protocol::kRaft});
  Tell(b, "1", {Event::Quorum(QuorumFor::kLead, {7}, {3, 1})});
  Exchange(a, b);
  EXPECT_THAT(b.Current().peers, IsEmpty());
  Tell(a, "innocent", {Event::Lead({2})});
  Exchange(a, b);
  EXPECT_THAT(a.Finish().incidents, ElementsAre(Field(&Incident::culprits, ElementsAre("1"))));
}

TEST(Bulletins, CompareNothingAcrossAReset) {
  Checker a({.protocol = Protocol::kRaft});
  Checker b({.protocol = Protocol::kRaft});
  Tell(a, "n1", Term(1, 1, 20, 0) + Term(5, 21, 30, 1) + Steps{Event::Lead({2})});
  Tell(b, "n2", Term(1, 1, 20, 0));
  Exchange(a, b, 2);
  const std::string late = a.Bulletin();
  const Steps restored = Steps{Event::Reset(), Event::Lead({2})} + Term(2, 1, 40, 0);
  Tell(b, "n2", restored);
  Exchange(a, b, 3);
  for (Checker* checker : {&a, &b}) {
    const Report report = checker->Current();
    EXPECT_THAT(report.violations, IsEmpty());
    EXPECT_THAT(report.notices, Contains(Field(&Notice::kind, "resets-differ")));
  }
  EXPECT_FALSE(b.Current().peers.at(0).compared_round);

  Tell(a, "n1", {Event::Reset()});
  Tell(a, "n1", Term(2, 1, 40, 0));
  EXPECT_TRUE(b.Receive(late));
  Exchange(a, b, 3);
  const Report report = b.Finish();
  EXPECT_THAT(report.violations, IsEmpty());
  EXPECT_THAT(report.notices, IsEmpty());
  EXPECT_EQ(report.peers.at(0).compared_round, (Round{2, 40}));
}

TEST(Bulletins, ReportWhenEachPeerWasHeardAndHowFarItWasCompared) {
  Checker a({.protocol = Protocol::kRaft});
  Checker b({.protocol = Protocol::kRaft});
  Tell(a, "n1", Term(1, 1, 20, 0));
  Tell(b, "n2", {Event::Vote({1}, 1)});
  a.SetTime(std::chrono::seconds(100));
  EXPECT_TRUE(a.Receive(a.Bulletin()));
  EXPECT_THAT(a.Current().peers, IsEmpty());
  Exchange(a, b, 3);
  EXPECT_EQ(a.Current().verdict, Verdict::kSafe);
  EXPECT_THAT(a.Current().notices, ElementsAre(Field(&Notice::kind, "one-source")));

  Tell(b, "n2", Term(1, 1, 12, 0));
  Exchange(a, b, 2);
  a.SetTime(std::chrono::seconds(107));
  const Report report = a.Finish();
  EXPECT_THAT(report.notices, IsEmpty());
  EXPECT_THAT(ReportAsJson(report),
              testing::HasSubstr(R"("peers":[{"name":"n2","group":0,"seconds_since_heard":7,)"
                                 R"("resets_differ":false,"compared_through":[1,12]}])"));
  EXPECT_THAT(ReportAsPrometheus(report),
              testing::HasSubstr("\nqtree_peer_silence_seconds{peer=\"n2\"} 7\n"));
  EXPECT_EQ(b.Finish().peers.at(0).compared_round, (Round{1, 12}));
}

// As a sidecar that starts before its server. Under no name, it would never be heard from again.
TEST(Bulletins, OfAMonitorWithNoReplicaYetAreJudgedButListNoPeer) {
  Checker a({.protocol = Protocol::kRaft});
  Checker early({.protocol = Protocol::kRaft});
  Checker c({.protocol = Protocol::kRaft});
  Tell(a, "n1", {Event::Lead({3})});
  Tell(c, "n3", {Event::Lead({3})});
  Exchange(a, early);
  Exchange(early, c);
  EXPECT_EQ(c.counters().violations, 1U);
  EXPECT_THAT(c.Current().peers, IsEmpty());

  Checker unnamed({.protocol = Protocol::kRaft});
  unnamed.Check(Event::Commit({1, 1}));
  Exchange(unnamed, c);
  EXPECT_THAT(c.Current().peers, ElementsAre(Field(&Peer::name, "")));
}

TEST(Bulletins, AreRefusedWholeIfDamagedOrOfAnotherProtocol) {
  Checker a({.protocol = Protocol::kRaft});
  Checker b({.protocol = Protocol::kRaft});
  Tell(a, "n1", {Event::Lead({3})});
  Tell(b, "n2", {Event::Lead({3})});
  const std::string good = a.Bulletin();
  for (std::size_t bit = 0; bit < good.size() * 8; ++bit) {
    std::string flipped = good;
    flipped[bit / 8] = static_cast<char>(flipped[bit / 8] ^ (1 << bit % 8));
    EXPECT_FALSE(b.Receive(flipped));
    EXPECT_FALSE(b.Receive(good + flipped));
    EXPECT_FALSE(b.Receive(good.substr(0, bit / 8)));
  }
  EXPECT_FALSE(b.Receive(Checker({.protocol = Protocol::kZab}).Bulletin()));
  EXPECT_THAT(b.Current().peers, IsEmpty());
  EXPECT_EQ(b.counters().violations, 0U);
  EXPECT_TRUE(b.Receive(good));
  EXPECT_EQ(b.counters().violations, 1U);
}

TEST(Bulletins, FitInAnyClusterAndGiveEachReplicaItsTurn) {
  constexpr int kReplicas = 200;
  Checker a({.protocol = Protocol::kRaft});
  for (int replica = 0; replica < kReplicas; ++replica) {
    Tell(
        a, std::string(60, 'r') + std::to_string(replica),
        {Event::Ack({UINT64_MAX - 1, UINT64_MAX}, UINT64_MAX), Event::Commit({UINT64_MAX - 1, 1})});
  }
  std::set<std::string> told;
  for (int sent = 0; sent < kReplicas; ++sent) {
    const std::string bytes = a.Bulletin();
    ASSERT_LE(bytes.size(), 512U);
    std::string_view in = bytes;
    for (const bulletin::Note& note : bulletin::Read(in).notes) told.insert(note.source);
  }
  EXPECT_EQ(told.size(), kReplicas);
}

std::vector<std::uint64_t> GroupsIn(std::string_view bundle) {
  std::vector<std::uint64_t> groups;
  while (!bundle.empty()) groups.push_back(bulletin::Read(bundle).heading.group);
  return groups;
}

TEST(Bulletins, OfManyGroupsPutChangesFirstAndStarveNone) {
  constexpr std::uint64_t kGroups = 120;
  constexpr std::size_t kBytes = 1024;
  // The second has room to keep only a few of them.
  for (const std::size_t memory_bytes : {std::size_t{64} << 20, std::size_t{400} << 10}) {
    Checker a({.protocol = Protocol::kMultiPaxos, .memory_bytes = memory_bytes});
    std::uint64_t instance = 0;
    const auto change = [&](std::uint64_t group) {
      for (const Event& event : Decided(++instance, 1, 5)) a.Check(event.InGroup(group));
    };
    for (std::uint64_t group = 0; group < kGroups; ++group) change(group);
    for (int sent = 0; sent < 40; ++sent) a.Bulletins(kBytes);
    if (memory_bytes > 1 << 20) {
      change(77);
      EXPECT_EQ(GroupsIn(a.Bulletins(kBytes)).at(0), 77U);
    }
    std::set<std::uint64_t> seen;
    for (int sent = 0; sent < 200; ++sent) {
      for (std::uint64_t busy = 0; busy < 30; ++busy) change(busy);
      const std::string bundle = a.Bulletins(kBytes);
      ASSERT_LE(bundle.size(), kBytes);
      for (const std::uint64_t group : GroupsIn(bundle)) seen.insert(group);
    }
    EXPECT_EQ(seen.size(), kGroups);
  }
}

std::string BulletinSample(const char* name) {
  std::ifstream file(std::string(QTREE_SOURCE_DIR "/tests/core/samples/") + name, std::ios::binary);
  return {std::istreambuf_iterator<char>(file), {}};
}

// The samples are from monitors that had the same entries from n1. Under Raft it also led term 2,
// voted in it, acknowledged the last entry in its life 7, hashed its state there, and answered from
// it by time 60.
TEST(Bulletins, OfVersion1StillProveAndCompare) {
  Checker paxos({.protocol = Protocol::kMultiPaxos});
  for (std::uint64_t instance = 1; instance <= 600; ++instance)
    Tell(paxos, "n2", Decided(instance, 1, Digest(std::to_string(instance))));
  ASSERT_TRUE(paxos.Receive(BulletinSample("multi-paxos-v1.bulletin")));
  EXPECT_EQ(paxos.Current().peers.at(0).compared_instance, 600U);
  EXPECT_EQ(paxos.Finish().verdict, Verdict::kSafe);

  Checker raft({.protocol = Protocol::kRaft});
  Tell(raft, "n2", Term(1, 1, 300, 0) + Term(2, 301, 600, 1));
  ASSERT_TRUE(raft.Receive(BulletinSample("raft-v1.bulletin")));
  EXPECT_EQ(raft.Current().peers.at(0).compared_round, (Round{2, 600}));
  EXPECT_EQ(raft.Current().verdict, Verdict::kSafe);
  Tell(raft, "n2", {Event::Lead({2}), Event::State({2, 600}, 1), Event::Reply({2, 599}, 61, 62)});
  Tell(raft, "n1", {Event::Vote({2}, 3), Event::Restart({2, 599}, 8)});
  EXPECT_THAT(raft.Finish().counters.violations_by_rule,
              ElementsAre(testing::Key(Rule::kTwoLeaders), testing::Key(Rule::kStateDiverged),
                          testing::Key(Rule::kDoubleVote), testing::Key(Rule::kForgotAck),
                          testing::Key(Rule::kStaleReply)));
}

// Storage may put together what two reports of one step each said, and keeps some kinds as others.
bool HasBeenReported(const Event& told, const Steps& history, bool is_log) {
  const auto counts_as = [](Kind kind) {
    return kind == Kind::kSnapshot || kind == Kind::kReply || kind == Kind::kState ? Kind::kApply
                                                                                   : kind;
  };
  if (told.op == Op::kBase) return true;  // It proves nothing, and may be a snapshot's.
  bool has_step = false;
  bool has_value = !told.has_value;
  for (const Event& event : history) {
    const bool has_round = is_log || counts_as(told.kind()) != Kind::kApply;
    if (event.group != told.group || counts_as(event.kind()) != counts_as(told.kind()) ||
        (has_round && event.round != told.round) ||
        (!is_log && told.op != Op::kLead && event.instance != told.instance)) {
      continue;
    }
    has_step |=
        (told.op != Op::kAdd && told.op != internal::kPairedOp) || event.parent == told.parent;
    has_value |= event.has_value && event.value == told.value;
  }
  return has_step && has_value;
}

// Deals a history to three monitors, which swap bulletins that are lost, late and repeated. Each
// has a twin that gets the same events and no bulletin.
struct Gossip {
  Gossip(const Steps& history, const Options& options, std::uint64_t seed) {
    std::mt19937_64 random(seed);
    for (int count = 0; count < 3; ++count) {
      monitors.emplace_back(options);
      twins.emplace_back(options);
    }
    std::vector<std::string> sent;
    for (const Event& event : history) {
      const std::uint64_t hearers = seed % 2 == 0 ? random() % 7 + 1 : random() % 64 + 1;
      for (std::size_t index = 0; index < 3; ++index) {
        if (hearers < 8 && (hearers >> index & 1) == 0) continue;
        monitors[index].Check(event);
        twins[index].Check(event);
      }
      if (random() % 16 != 0) continue;
      sent.push_back(monitors[random() % 3].Bulletins(2048));
      for (std::string_view bundle = sent.back(); !bundle.empty();) {
        for (const bulletin::Note& note : bulletin::Read(bundle).notes) {
          EXPECT_TRUE(HasBeenReported(note.event, history, internal::IsLog(options.protocol)))
              << Name(note.event.kind()) << " " << note.event.instance << " "
              << note.event.round.major << "." << note.event.round.minor;
        }
      }
      const std::size_t age = random() % 2 == 0 ? 0 : random() % sent.size();
      EXPECT_TRUE(monitors[random() % 3].Receive(sent[sent.size() - 1 - age]));
    }
  }

  std::deque<Checker> monitors;
  std::deque<Checker> twins;
};

TEST(Bulletins, ProveOnlyWhatAllTheEventsTogetherDoAndChangeNothingElse) {
  std::uint64_t found_by_bulletin = 0;
  for (const Protocol protocol : kRuleSets) {
    for (std::uint64_t seed = 1; seed <= Scaled(60); ++seed) {
      SCOPED_TRACE(testing::Message() << Name(protocol) << " seed " << seed);
      const auto make = std::array{LawfulHistory, RandomHistory, ReplyHistory}[seed % 3];
      Steps history = make(protocol, seed, 200);
      std::erase_if(history, [](const Event& event) { return event.kind() == Kind::kReset; });
      const Report whole = CheckAll(history, {.protocol = protocol, .max_violations = 0});
      std::set<std::uint64_t> broken;
      for (const Violation& violation : whole.violations) broken.insert(violation.group);

      Gossip gossip(history, {.protocol = protocol}, seed);
      for (std::size_t index = 0; index < 3; ++index) {
        const Report report = gossip.monitors[index].Finish();
        const Report alone = gossip.twins[index].Finish();
        for (const Violation& violation : report.violations)
          ASSERT_TRUE(broken.contains(violation.group)) << violation.message;
        ASSERT_EQ(report.counters.events, alone.counters.events);
        ASSERT_EQ(report.counters.unresolved, alone.counters.unresolved);
        ASSERT_EQ(report.counters.unchecked, alone.counters.unchecked);
        ASSERT_GE(report.counters.violations, alone.counters.violations);
        found_by_bulletin += report.counters.violations - alone.counters.violations;
      }
    }
  }
  EXPECT_GT(found_by_bulletin, 0U);
}

}  // namespace
}  // namespace qtree::test
