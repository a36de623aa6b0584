// Bulletins compare every value that two monitors have both seen, and find the entry that differs.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cstdint>
#include <functional>
#include <random>
#include <span>
#include <string>
#include <tuple>
#include <vector>

#include "check/shard.h"
#include "core/exchange.h"
#include "core/harness.h"

namespace qtree::test {
namespace {

// How a protocol numbers its entries, from 1.
struct Numbering {
  const char* name;
  Protocol protocol;
  std::function<Round(std::uint64_t)> round_of;  // Null for a decree.

  Event ApplyOf(std::uint64_t entry, std::uint64_t value) const {
    return round_of ? Event::Apply(round_of(entry), value)
                    : Event::Apply(kRoot, value).InInstance(entry);
  }
};

const Numbering kNumberings[] = {{"Raft", Protocol::kRaft,
                                  [](std::uint64_t entry) {
                                    return Round{entry / 3000 + 1, entry};
                                  }},
                                 {"RaftByOffset", Protocol::kRaft,
                                  [](std::uint64_t entry) {
                                    return Round{1, entry * 100 + entry * entry % 61};
                                  }},
                                 {"Zab", Protocol::kZab,
                                  [](std::uint64_t entry) {
                                    return Round{entry / 3000 + 1, entry % 3000 + 1};
                                  }},
                                 {"HotStuff", Protocol::kChainedHotStuff,
                                  [](std::uint64_t entry) { return Round{entry + entry / 50}; }},
                                 {"MultiPaxos", Protocol::kMultiPaxos, nullptr}};

// A replica that reports everything, or only what it applies.
struct Replica {
  Replica(const Numbering& numbered, const char* name, std::size_t memory_bytes = 64 << 20)
      : numbering(numbered),
        checker({.protocol = numbered.protocol, .memory_bytes = memory_bytes}),
        source(checker.Source(name)) {}

  void Lead(std::uint64_t first, std::uint64_t last, std::uint64_t wrong = 0) {
    for (std::uint64_t entry = first; entry <= last; ++entry) {
      const auto& round_of = numbering.round_of;
      const Round round = round_of ? round_of(entry) : Round{1};
      const Round parent = round_of && entry > 1 ? round_of(entry - 1) : kRoot;
      for (const Event& event :
           {Event::Add(round, parent, ValueOf(entry, wrong)), Event::Commit(round)})
        checker.Check(event.InInstance(round_of ? 0 : entry).From(source));
    }
  }
  void Follow(std::uint64_t first, std::uint64_t last, std::uint64_t wrong = 0) {
    for (std::uint64_t entry = first; entry <= last; ++entry)
      checker.Check(numbering.ApplyOf(entry, ValueOf(entry, wrong)).From(source));
  }
  static std::uint64_t ValueOf(std::uint64_t entry, std::uint64_t wrong) {
    return entry == wrong ? entry ^ std::uint64_t{1} << 63 : entry;
  }

  const Numbering& numbering;
  Checker checker;
  SourceId source;
};

class BulletinValues : public testing::TestWithParam<Numbering> {};

TEST_P(BulletinValues, DifferWithinThreeExchangesAndAreThenNarrowedToTheEntry) {
  std::mt19937_64 random(1);
  for (std::uint64_t run = 0; run <= Scaled(12); ++run) {
    // The follower starts late, skips a stretch by a snapshot, and is ahead or behind.
    const std::uint64_t first = 1 + random() % 2000;
    const std::uint64_t skipped = 4000 + random() % 1000;
    const std::uint64_t last = 9000 + random() % 2000;
    const std::uint64_t wrong = run % 2 == 0 ? first + random() % 2000 : 8000 + random() % 1000;
    SCOPED_TRACE(testing::Message() << "run " << run << ", entry " << wrong);
    Replica leader(GetParam(), "n1");
    Replica follower(GetParam(), "n2");
    leader.Lead(1, 10'000);
    follower.Follow(first, skipped, wrong);
    follower.Follow(skipped + 2500, last, wrong);

    Exchange(leader.checker, follower.checker, 3);
    for (Replica* replica : {&leader, &follower})
      ASSERT_EQ(replica->checker.Current().verdict, Verdict::kViolated);
    Exchange(leader.checker, follower.checker, 7);
    for (Replica* replica : {&leader, &follower}) {
      const Report report = replica->checker.Finish();
      ASSERT_EQ(report.incidents.size(), 1U);
      const Violation& found = report.incidents[0].first;
      EXPECT_EQ(found.message, report.violations[0].message);
      EXPECT_THAT(
          found.witnesses,
          testing::Contains(testing::Field(
              &Witness::event, testing::Field(&Event::value, Replica::ValueOf(wrong, wrong)))))
          << found.message;
      EXPECT_THAT(report.incidents[0].culprits, testing::ElementsAre("n2"));
    }
  }
}

// Such a follower's segments are mostly padding, and fill at no regular step.
TEST(BulletinSums, KeepTheGapInAFollowersOffsetsInSight) {
  const Numbering& offsets = kNumberings[1];
  for (std::uint64_t first = 1000; first < 1000 + Scaled(60); ++first) {
    Replica leader(offsets, "n1");
    Replica follower(offsets, "n2");
    leader.Lead(1, 10'000);
    follower.Follow(first, 4000 + first * first % 1000, /*wrong=*/2570);
    follower.Follow(7500, 10'000);
    Exchange(leader.checker, follower.checker);
    ASSERT_EQ(leader.checker.Current().verdict, Verdict::kViolated) << first;
  }
}

TEST(BulletinBlocks, ShowAForkAndNothingElse) {
  const Numbering numbering = {"Blocks", Protocol::kChainedHotStuff, nullptr};
  const auto grow = [](Replica& replica, std::uint64_t last, std::uint64_t fork) {
    Round parent = kRoot;
    for (std::uint64_t height = 1; height <= last; ++height) {
      const Round block = {height, 1 + height * height % 61 + (height >= fork ? 100 : 0)};
      replica.checker.Check(Event::Add(block, parent, block.minor).From(replica.source));
      replica.checker.Check(Event::Commit(block, block.minor).From(replica.source));
      parent = block;
    }
  };
  for (const std::uint64_t fork : {500, 2000}) {
    Replica a(numbering, "n1");
    Replica b(numbering, "n2");
    grow(a, 1000, 2000);
    grow(b, 900, fork);
    Exchange(a.checker, b.checker, 3);
    for (Replica* replica : {&a, &b})
      EXPECT_EQ(replica->checker.Finish().verdict,
                fork == 500 ? Verdict::kViolated : Verdict::kSafe);
  }
}

// Entries that come in order lie in a window, and those that come backwards with the rules.
TEST(BulletinSums, AreTheSameWhereverEntriesAreKept) {
  const auto total = [](Protocol protocol, std::span<const Event> events) {
    const auto shard = internal::Shard::Create(
        {.protocol = protocol, .memory_bytes = 64 << 20, .on_finding = [](const auto&) {}});
    shard->Check(events);
    std::vector<internal::ValueSum> sums;
    shard->Consult(0)->SumValues(kRoot, kLastRound, internal::Ruler::kHighestRank, sums);
    internal::ValueSum all;
    for (const internal::ValueSum& sum : sums) all.Join(sum);
    return std::tuple(all.first, all.last, all.count, all.entries, all.values);
  };
  const auto value_of = [](std::uint64_t entry) { return 1 + entry * entry % 61; };
  const Numbering blocks = {"Blocks", Protocol::kChainedHotStuff, [&](std::uint64_t entry) {
                              return Round{entry, value_of(entry)};
                            }};
  for (const Numbering& numbering : {kNumberings[0], kNumberings[1], kNumberings[3], blocks}) {
    std::vector<Event> led;
    std::vector<Event> applied;
    for (std::uint64_t entry = 1; entry <= 1000; ++entry) {
      const Round round = numbering.round_of(entry);
      const Round parent = entry == 1 ? kRoot : numbering.round_of(entry - 1);
      led.push_back(Event::Add(round, parent, value_of(entry)));
      led.push_back(Event::Commit(round, value_of(entry)));
      applied.insert(applied.begin(), Event::Apply(round, value_of(entry)));
    }
    EXPECT_EQ(std::get<2>(total(numbering.protocol, led)), 1000) << numbering.name;
    EXPECT_EQ(total(numbering.protocol, led), total(numbering.protocol, applied)) << numbering.name;
  }
}

TEST_P(BulletinValues, AreComparedAfterBothMonitorsHaveGivenThemUp) {
  for (const std::uint64_t wrong : {0, 1, 20'001, 59'000}) {
    SCOPED_TRACE(wrong);
    Replica a(GetParam(), "n1", 256 << 10);
    Replica b(GetParam(), "n2", 400 << 10);
    a.Lead(1, 61'000);
    b.Lead(1, 60'000, wrong);
    ASSERT_LT(b.checker.counters().memory_bytes, 60'000U * 8);
    Exchange(a.checker, b.checker, 3);
    for (Replica* replica : {&a, &b}) {
      const Report report = replica->checker.Finish();
      EXPECT_EQ(report.verdict, wrong == 0 ? Verdict::kSafe : Verdict::kViolated);
      EXPECT_EQ(report.peers.size(), 1U);
      for (const Incident& incident : report.incidents)
        EXPECT_THAT(incident.culprits, testing::IsEmpty());
    }
  }
}

TEST_P(BulletinValues, NeverDifferBecauseEitherSideLeftEntriesOut) {
  std::mt19937_64 random(2);
  for (std::uint64_t run = 0; run <= Scaled(6); ++run) {
    Replica a(GetParam(), "n1", 128 << 10);
    Replica b(GetParam(), "n2", 1 << 20);
    for (std::uint64_t entry = 1; entry < 12'000; ++entry) {
      // Each leaves out as many, and the same in sum.
      const std::uint64_t place = run % 2 == 0 ? entry % 400 : random() % 400;
      if (place != 100 && place != 103) a.Lead(entry, entry);
      if (place != 101 && place != 102) b.Follow(entry, entry);
      if (random() % 200 == 0) Exchange(a.checker, b.checker);
    }
    Exchange(a.checker, b.checker, 20);
    for (Replica* replica : {&a, &b}) {
      const Report report = replica->checker.Finish();
      EXPECT_THAT(report.violations, testing::IsEmpty());
      EXPECT_TRUE(report.peers.at(0).compared_round || report.peers.at(0).compared_instance);
    }
  }
}

TEST_P(BulletinValues, AreNarrowedThoughHalfTheBulletinsAreLost) {
  std::mt19937_64 random(3);
  Replica leader(GetParam(), "n1");
  Replica follower(GetParam(), "n2");
  leader.Lead(1, 50'000);
  follower.Follow(1, 50'000, 31'337);
  for (int round = 0; round < 40; ++round) {
    for (const auto& [from, to] : {std::pair(&leader, &follower), std::pair(&follower, &leader)}) {
      const std::string bulletin = from->checker.Bulletin();
      if (random() % 2 == 0) to->checker.Receive(bulletin);
    }
  }
  EXPECT_THAT(leader.checker.Finish().incidents.at(0).culprits, testing::ElementsAre("n2"));
}

// As when a follower gives no digest for the entries that it does not execute.
TEST(BulletinSums, ReachEveryStretchBetweenGapsAndTheNewestAtOnce) {
  constexpr std::uint64_t kStretches = 150;
  for (const Numbering& numbering : {kNumberings[0], kNumberings[4]}) {
    for (const std::uint64_t wrong : {4, 47, 77, 112, 149}) {
      Replica leader(numbering, "n1");
      Replica follower(numbering, "n2");
      leader.Lead(1, kStretches * 100);
      for (std::uint64_t stretch = 0; stretch < kStretches; ++stretch)
        follower.Follow(stretch * 100 + 2, stretch * 100 + 100, wrong * 100 + 50);
      for (std::uint64_t left = wrong == kStretches - 1 ? 1 : 2 * kStretches;
           left > 0 && leader.checker.counters().violations == 0; --left) {
        Exchange(leader.checker, follower.checker);
      }
      EXPECT_EQ(leader.checker.Finish().verdict, Verdict::kViolated)
          << numbering.name << " " << wrong;
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Protocols, BulletinValues, testing::ValuesIn(kNumberings),
                         [](const auto& each) { return each.param.name; });

TEST(BulletinSums, TakeInInstancesThatAreLearntLate) {
  Replica a(kNumberings[4], "n1");
  Replica b(kNumberings[4], "n2");
  a.Lead(1, 5000);
  b.Follow(1, 1000);
  b.Follow(3000, 5000);
  Exchange(a.checker, b.checker, 3);
  ASSERT_EQ(a.checker.counters().violations, 0U);
  b.Follow(1001, 2999, 1500);
  Exchange(a.checker, b.checker, 3);
  EXPECT_EQ(a.checker.Finish().verdict, Verdict::kViolated);
}

TEST(BulletinSums, ReachAPeerThatGetsOnlySomeOfTheBulletins) {
  Replica a(kNumberings[0], "n1");
  Replica b(kNumberings[0], "n2");
  a.Follow(1, 900);
  b.Follow(500, 1000, 700);
  for (int round = 0; round < 3; ++round) {
    for (const auto& [from, to] : {std::pair(&a, &b), std::pair(&b, &a)}) {
      for (int other_peer = 0; other_peer < 3; ++other_peer) from->checker.Bulletin();
      to->checker.Receive(from->checker.Bulletin());
    }
  }
  EXPECT_EQ(a.checker.Finish().verdict, Verdict::kViolated);
}

TEST(BulletinSums, SayWhereToLookUntilTheEntryIsKnown) {
  Replica a(kNumberings[0], "n1");
  Replica b(kNumberings[0], "n2");
  a.Lead(1, 900);
  b.Follow(1, 900, 400);
  Exchange(a.checker, b.checker);
  const Report report = a.checker.Finish();
  ASSERT_EQ(report.violations.size(), 1U);
  EXPECT_EQ(report.violations[0].rule, Rule::kWrongValue);
  EXPECT_EQ(report.violations[0].message,
            "n1 has values for entries from term 1 index 1 to term 1 index 900; "
            "n2 has another value for at least one of them");
  EXPECT_THAT(report.incidents[0].culprits, testing::IsEmpty());
}

TEST(BulletinSums, LeaveTheEntryInTheRecentTraceOnceItIsKnown) {
  Checker a({.protocol = Protocol::kRaft, .recent_events = 16});
  Replica b(kNumberings[0], "n2");
  for (std::uint64_t entry = 1; entry <= 900; ++entry)
    a.Check(Event::Apply({1, entry}, entry).From(a.Source("n1")));
  b.Follow(1, 900, 400);
  Exchange(a, b.checker, 10);
  EXPECT_THAT(a.RecentTrace(), testing::HasSubstr("[1,400]"));
}

}  // namespace
}  // namespace qtree::test
