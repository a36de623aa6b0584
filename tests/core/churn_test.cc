// Runs that outlast their memory in groups or in leaders.

#include <cstdint>
#include <set>

#include "core/harness.h"

namespace qtree::test {
namespace {

void Decide(Checker& checker, Protocol protocol, std::uint64_t group, std::uint64_t index) {
  checker.Check(SteadyAdd(protocol, index).InGroup(group));
  checker.Check(SteadyCommit(protocol, index).InGroup(group));
}

// A later leader that lacks entry 1.
void Fork(Checker& checker, Protocol protocol, std::uint64_t group) {
  checker.Check(
      Event::Add({3, 1}, kRoot, 1).InGroup(group).InInstance(protocol == Protocol::kRaft ? 0 : 1));
}

std::set<std::uint64_t> BrokenGroups(const Report& report) {
  std::set<std::uint64_t> groups;
  for (const Violation& violation : report.violations) groups.insert(violation.group);
  return groups;
}

TEST(Churn, DeadGroupsGiveWayToLiveOnes) {
  const std::uint64_t groups = Scaled(400'000);
  const std::size_t budget = Scaled(32 << 20);
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kMultiPaxos}) {
    Checker checker({.protocol = protocol, .memory_bytes = budget});
    for (std::uint64_t group = 1; group <= groups; ++group) {
      Decide(checker, protocol, group, 1);
      if (group % 10 == 1) Decide(checker, protocol, 0, group / 10 + 1);
    }
    EXPECT_LE(checker.counters().memory_bytes, budget);
    EXPECT_EQ(checker.counters().unchecked, 0) << Name(protocol);
    Decide(checker, protocol, groups + 1, 1);
    Fork(checker, protocol, groups + 1);
    Fork(checker, protocol, 0);
    const Report report = checker.Finish();
    EXPECT_EQ(BrokenGroups(report), (std::set<std::uint64_t>{0, groups + 1})) << Name(protocol);
    EXPECT_EQ(report.coverage.groups, groups + 2);
  }
}

// Room for about 400 live groups.
Checker AfterChurn(std::uint64_t groups) {
  Checker checker({.protocol = Protocol::kRaft, .complete = true, .memory_bytes = 1 << 20});
  for (std::uint64_t group = 0; group < groups; ++group) Decide(checker, Protocol::kRaft, group, 1);
  return checker;
}

TEST(Churn, AnIdleLogCarriesOnFromItsSummary) {
  Checker checker = AfterChurn(1000);
  Decide(checker, Protocol::kRaft, 0, 2);
  EXPECT_EQ(checker.Finish().verdict, Verdict::kSafe);
}

TEST(Churn, ASummaryShowsAFork) {
  Checker checker = AfterChurn(1000);
  Fork(checker, Protocol::kRaft, 0);
  EXPECT_EQ(BrokenGroups(checker.Finish()), std::set<std::uint64_t>{0});
}

TEST(Churn, AGroupThatIsWhollyForgottenIsNeverSafeNorBlamed) {
  for (const bool forks : {false, true}) {
    Checker checker = AfterChurn(20'000);
    forks ? Fork(checker, Protocol::kRaft, 0) : Decide(checker, Protocol::kRaft, 0, 2);
    EXPECT_EQ(checker.Finish().verdict, Verdict::kInconclusive);
  }
}

TEST(Churn, ASkipOfAnOldDecisionOutlastsAnyNumberOfLeaders) {
  constexpr std::uint64_t kLeaders = 20'000;
  for (const bool skips : {false, true}) {
    Checker checker({.protocol = Protocol::kMultiPaxos, .memory_bytes = 1 << 20});
    for (std::uint64_t instance = 0; instance < kLeaders * 4; ++instance) {
      const Round ballot = {1 + instance / 4};
      checker.Check(Event::Add(ballot, kRoot, instance).InInstance(instance));
      checker.Check(Event::Commit(ballot).InInstance(instance));
      if (instance % 4 == 3)
        checker.Check(Event::Add({ballot.major + 1}, ballot, instance).InInstance(instance));
    }
    checker.Check(Event::Add({kLeaders + 2}, skips ? kRoot : Round{2}, 5).InInstance(5));
    EXPECT_EQ(checker.Finish().verdict, skips ? Verdict::kViolated : Verdict::kInconclusive);
  }
}

TEST(LateAttach, AnEntryRunTwiceBelowABaseIsNeverSafe) {
  const Event events[] = {Event::Base({1, 9}), Event::ApplyAfter({1, 5}, {1, 5})};
  EXPECT_EQ(CheckAll(events, {.protocol = Protocol::kRaft}).verdict, Verdict::kInconclusive);
}

TEST(LateAttach, RivalHistoriesBelowABaseAreNeverSafe) {
  for (const Round after : {kRoot, Round{2, 1}}) {
    const Event events[] = {Event::Base({11, 1}), Event::ApplyAfter({2, 1}, kRoot).From(1),
                            Event::ApplyAfter({11, 1}, after).From(2)};
    EXPECT_EQ(CheckAll(events, {.protocol = Protocol::kZab}).verdict,
              after == kRoot ? Verdict::kInconclusive : Verdict::kSafe);
    const Event inherited[] = {events[0], Event::Add({2, 1}, kRoot, {}),
                               Event::Add({11, 1}, after, {}), Event::Apply({2, 1}),
                               Event::Apply({11, 1})};
    EXPECT_EQ(CheckAll(inherited, {.protocol = Protocol::kZab}).verdict,
              after == kRoot ? Verdict::kInconclusive : Verdict::kSafe);
  }
}

}  // namespace
}  // namespace qtree::test
