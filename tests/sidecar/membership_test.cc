// Who is silent, as a checker and its Watch find it, on a clock that the test moves.

#include "report/membership.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <chrono>
#include <map>
#include <random>
#include <set>
#include <string>
#include <vector>

#include "base/concat.h"
#include "base/model.h"
#include "live/status/focus.h"
#include "qtree/internal/packed_event.h"
#include "runtime/engine.h"

namespace qtree::internal {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

Event Applied(SourceId source, std::uint64_t group = 0) {
  return Event::Apply({1, 1}).From(source).InGroup(group);
}

class Watched {
 public:
  explicit Watched(const Options& options = {.protocol = Protocol::kRaft})
      : engine(Engine::Create(options)) {
    engine->StartWatch();
    engine->KeepUp(now_);
  }

  // The same events come once in each period.
  void Repeat(int times, const std::vector<Event>& events, int period_seconds = 1) {
    while (times-- > 0) {
      engine->KeepUp(now_ += std::chrono::seconds(period_seconds));
      engine->Check(events);
    }
  }

  // As "3 in 7".
  [[nodiscard]] std::vector<std::string> Silent() const {
    std::vector<std::string> silent;
    for (const auto& [worst, groups] : engine->collector().watch().Absentees()) {
      if (groups > 0) silent.push_back(Concat(worst.source, " in ", worst.group));
    }
    return silent;
  }

  [[nodiscard]] std::optional<Place> LastCommit(std::uint64_t group) const {
    return live::LookInto({group}, *engine).value_or(live::Focus()).last_commit;
  }

  const std::unique_ptr<Engine> engine;

 private:
  std::chrono::seconds now_{0};
};

TEST(MembershipTest, AReplicaIsSilentFromTheTimeToSettleUntilItsNextEvent) {
  for (const int settle : {5, 60}) {
    Watched watched(
        {.protocol = Protocol::kRaft, .settle_seconds = static_cast<std::uint64_t>(settle)});
    watched.Repeat(1, {Applied(1), Applied(2), Applied(3)});
    watched.Repeat(settle - 1, {Applied(1), Applied(2)});
    EXPECT_THAT(watched.Silent(), IsEmpty());
    watched.Repeat(1, {Applied(1), Applied(2)});
    EXPECT_THAT(watched.Silent(), ElementsAre("3 in 0"));
    watched.Repeat(100, {Applied(1), Applied(2)}, 3600);
    EXPECT_THAT(watched.Silent(), ElementsAre("3 in 0"));
    watched.Repeat(1, {Applied(3)});
    EXPECT_THAT(watched.Silent(), IsEmpty());
  }
}

TEST(MembershipTest, OneThatStopsInOneOfManyGroupsIsFound) {
  Watched watched({.protocol = Protocol::kRaft, .settle_seconds = 3});
  std::vector<Event> events;
  for (const SourceId source : {1, 2}) {
    for (std::uint64_t group = 0; group < 100'000; ++group)
      events.push_back(Event::Base().From(source).InGroup(group));
  }
  watched.Repeat(1, events);
  std::erase(events, Event::Base().From(2).InGroup(4321));
  watched.Repeat(3, events);
  EXPECT_THAT(watched.Silent(), ElementsAre("2 in 4321"));
  EXPECT_EQ(watched.engine->collector().watch().MembershipsOf(2).size(), 100'000);
}

TEST(MembershipTest, AnIdleGroupIsNotSilentBesideABusyOneNorAsItWakes) {
  for (const std::uint64_t settle : {1, 60}) {
    Watched watched({.protocol = Protocol::kRaft, .settle_seconds = settle});
    watched.Repeat(1, {Applied(1, 7), Applied(2, 7), Applied(3, 7)});
    watched.Repeat(100, {Applied(1, 8), Applied(4, 8), Applied(0, 7)}, 30);
    watched.Repeat(1, {Applied(1, 7)});
    watched.Repeat(1, {Applied(2, 7)});
    EXPECT_THAT(watched.Silent(), IsEmpty());
  }
}

TEST(MembershipTest, ReadsAreASignOfLifeButLeaveNobodyBehind) {
  const auto read = [](SourceId source) { return Event::Reply({1, 1}).From(source); };
  Watched watched;
  watched.Repeat(1, {Applied(1), Applied(2), Applied(3)});
  watched.Repeat(100, {read(1)});
  EXPECT_THAT(watched.Silent(), IsEmpty());
  watched.Repeat(100, {read(1), read(2), Applied(1), HearsayLead({2}).From(3)});
  EXPECT_THAT(watched.Silent(), ElementsAre("3 in 0"));
}

TEST(MembershipTest, ProgressIsSeenBehindAQuorum) {
  Watched watched({.protocol = Protocol::kRaft, .settle_seconds = 3});
  watched.Repeat(1, {Applied(2)});
  watched.Repeat(3, {Event::Quorum(QuorumFor::kRead, {1, 1}, {3, 2}).From(1), Applied(1)});
  EXPECT_THAT(watched.Silent(), ElementsAre("2 in 0"));
}

TEST(MembershipTest, TheReplicasThatAResetReplacedAreNotMissed) {
  Watched watched;
  watched.Repeat(1, {Applied(1), Applied(2), Applied(2, 9)});
  watched.Repeat(70, {Applied(1)});
  ASSERT_THAT(watched.Silent(), ElementsAre("2 in 0"));
  watched.Repeat(1, {Applied(4), Event::Reset().From(5), Applied(3), Applied(4)});
  watched.Repeat(70, {Applied(3)});
  EXPECT_THAT(watched.Silent(), ElementsAre("4 in 0"));
}

TEST(MembershipTest, ARetireReleasesOneSourceInOneGroupOrInAllUntilItReportsAgain) {
  Watched watched;
  const auto silent_groups = [&] {
    return std::ranges::count_if(watched.engine->collector().watch().MembershipsOf(2),
                                 &Member::is_silent);
  };
  watched.Repeat(1, {Applied(2, 7), Applied(2, 8), Applied(2, 9), Applied(3, 7)});
  watched.Repeat(70, {Applied(1, 7), Applied(1, 8), Applied(1, 9)});
  ASSERT_EQ(silent_groups(), 3);
  watched.Repeat(1, {Event::Retire().InGroup(7).From(2)});
  EXPECT_EQ(silent_groups(), 2);
  watched.Repeat(1, {Applied(2, 9), Event::Retire(true).From(2), Applied(2, 9)});
  watched.Repeat(70, {Applied(1, 7), Applied(1, 8), Applied(1, 9)});
  EXPECT_THAT(watched.Silent(), ElementsAre("3 in 7", "2 in 9"));
  EXPECT_EQ(silent_groups(), 1);
}

// Whichever way through the checker an event takes, and however many sources share its group.
TEST(MembershipTest, EverySourceIsHeardInEachSecondInWhichItReports) {
  std::mt19937_64 random(1);
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kMultiPaxos}) {
    Watched watched({.protocol = protocol});
    std::map<std::uint64_t, std::uint64_t> lengths;
    for (int second = 0; second < 40; ++second) {
      std::vector<Event> events;
      std::set<std::pair<std::uint64_t, SourceId>> expected;
      for (int turn = 0; turn < 50; ++turn) {
        const std::uint64_t group = random() % 20;
        SourceId source = 0;
        for (std::uint64_t left = 1 + random() % (second % 2 == 0 ? 2 : 200); left > 0; --left) {
          if (source == 0 || random() % 50 == 0)
            source = static_cast<SourceId>(1 + random() % 12 + (random() % 4 == 0 ? 32'768 : 0));
          const std::uint64_t index = ++lengths[group];
          const Event add = IsLog(protocol) ? Event::Add({1, index}, {1, index - 1}, 1)
                                            : Event::Add({1}, kRoot, 1).InInstance(index);
          events.push_back(add.InGroup(group).From(source));
          expected.emplace(group, source);
        }
      }
      watched.Repeat(1, events);
      std::set<std::pair<std::uint64_t, SourceId>> heard;
      for (const auto& [group, length] : lengths) {
        for (const Member& member : watched.engine->collector().watch().MembersOf(group)) {
          if (member.unheard_seconds == 0) heard.emplace(group, member.source);
        }
      }
      ASSERT_EQ(heard, expected) << second;
    }
  }
}

TEST(MembershipTest, ASourceThatReportsOnlyRangesIsHeard) {
  Watched watched({.protocol = Protocol::kRaft, .settle_seconds = 3});
  const std::vector<std::uint64_t> digests(8, 7);
  const auto add = [](std::uint64_t at) { return Event::Add({1, at}, {1, at - 1}, 7); };
  for (std::uint64_t first = 2; first < 50; first += digests.size()) {
    std::vector<Event> adds;
    for (std::uint64_t at = first; at < first + digests.size(); ++at)
      adds.push_back(add(at).From(1));
    watched.Repeat(1, adds);
    watched.engine->CheckRange({Pack(add(first), 2), digests});
    EXPECT_EQ(watched.engine->collector().watch().MembersOf(0).at(1).unheard_seconds, 0);
  }
}

TEST(MembershipTest, PassingGroupsGiveWayWithinTheLimitButASilentReplicaDoesNot) {
  constexpr std::size_t kLimitBytes = 64 << 10;
  for (const SourceId replicas : {2, 40}) {
    Membership membership(3, kLimitBytes);
    membership.Hear(std::vector{Applied(1), Applied(2)}, 0);
    Tick now = 0;
    while (now < 3) membership.Hear(std::vector{Applied(1)}, ++now);
    for (std::uint64_t group = 1; group <= 3000; ++group) {
      std::vector<Event> events;
      for (SourceId source = 1; source <= replicas; ++source)
        events.push_back(Applied(source, group));
      membership.Hear(events, ++now);
      membership.Hear(events, now);
      ASSERT_LE(membership.bytes(), kLimitBytes);
      ASSERT_EQ(membership.MembersOf(group, now).size(), replicas);
    }
    EXPECT_THAT(membership.MembersOf(1, now), IsEmpty());
    EXPECT_TRUE(membership.MembersOf(0, now).at(1).is_silent);
  }
}

TEST(MembershipTest, ItsMemoryIsCounted) {
  std::vector<Event> events(5000);
  for (std::uint64_t group = 0; group < events.size(); ++group) events[group] = Applied(1, group);
  Watched watched;
  watched.Repeat(1, events);
  LocalEngine unwatched({.protocol = Protocol::kRaft});
  unwatched.Check(events);
  EXPECT_GT(watched.engine->counters().memory_bytes, unwatched.counters().memory_bytes + 5000 * 64);
}

TEST(LastCommitTest, IsFoundBehindOpenEntriesInAnIdleGroupAndAcrossWorkers) {
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kMultiPaxos}) {
    const bool is_log = IsLog(protocol);
    const auto place = [&](std::uint64_t at) {
      return is_log ? Place{0, {1, at}} : Place{at, {1}};
    };
    const auto run = [&](std::uint64_t group, std::uint64_t committed, std::uint64_t added) {
      std::vector<Event> events;
      for (std::uint64_t at = 1; at <= added; ++at) {
        const auto [instance, round] = place(at);
        const Round parent = is_log && at > 1 ? Round{1, at - 1} : kRoot;
        events.push_back(Event::Add(round, parent, 1).InInstance(instance).InGroup(group));
        if (at <= committed)
          events.push_back(Event::Commit(round).InInstance(instance).InGroup(group));
      }
      return events;
    };
    Watched watched({.protocol = protocol, .memory_bytes = 4 << 20, .workers = 2});
    watched.Repeat(1, run(1, 5000, 14'000));
    watched.Repeat(1, run(2, 0, 3));
    watched.Repeat(1, run(3, 7, 7));
    EXPECT_EQ(watched.LastCommit(1), place(5000));
    EXPECT_EQ(watched.LastCommit(2), std::nullopt);
    for (std::uint64_t group = 4; group < 4000; ++group) watched.Repeat(1, run(group, 1, 1));
    EXPECT_EQ(watched.LastCommit(3), is_log ? std::optional(place(7)) : std::nullopt);
    EXPECT_FALSE(live::LookInto({4000}, *watched.engine));
  }
}

}  // namespace
}  // namespace qtree::internal
