// How a decree protocol's instances are stored: pages, runs and state digests.

#include <vector>

#include "core/harness.h"
#include "core/histories.h"

namespace qtree::test {
namespace {

Checker SmallPaxosChecker() {
  return Checker({.protocol = Protocol::kMultiPaxos, .complete = true, .memory_bytes = 1 << 20});
}

void DecideSlot(Checker& checker, std::uint64_t slot, Round ballot) {
  const Event events[] = {Event::Add(ballot, kRoot, slot).InInstance(slot),
                          Event::Commit(ballot).InInstance(slot)};
  checker.Check(events);
}

TEST(Decree, EveryShortSequenceInOneSlotOfAPage) {
  const std::vector<Event> alphabet = {
      Event::Add({1}, kRoot, 1), Event::Add({1}, kRoot, 2),
      Event::Add({2}, kRoot, 1), Event::Add({2}, kUnknownParent, 2),
      Event::Commit({1}),        Event::Commit({1}, 1),
      Event::Commit({2}, 2),     Event::Apply(kRoot),
      Event::Apply(kRoot, 1),    Event::Apply(kRoot, 2)};
  const std::size_t length = Scaled(100) < 100 ? 3 : Scaled(100) == 100 ? 4 : 5;
  std::size_t sequences = 1;
  for (std::size_t index = 0; index < length; ++index) sequences *= alphabet.size();

  for (const std::uint64_t ballots : {1, 2}) {
    for (std::size_t sequence = 0; sequence < sequences; ++sequence) {
      std::vector<Event> events;
      for (std::uint64_t slot = 1; slot <= 8; ++slot) {
        events.push_back(Event::Add({1 + slot % ballots}, kRoot, 1).InInstance(slot));
      }
      for (std::size_t index = 0, rest = sequence; index < length; ++index) {
        events.push_back(alphabet[rest % alphabet.size()].At(1 + index));
        rest /= alphabet.size();
      }
      const Options options = {.protocol = Protocol::kMultiPaxos, .complete = true};
      ASSERT_TRUE(AgreesWithReference(CheckAll(events, options), events, options));
    }
  }
}

TEST(Decree, HistoriesOfSeveralPagesAgreeWithTheReference) {
  for (const Protocol protocol : {Protocol::kMultiPaxos, Protocol::kTendermint}) {
    for (std::uint64_t seed = 0; seed < Scaled(100); ++seed) {
      const std::vector<Event> events = RandomHistory(protocol, seed, 4000);
      const Options options = {.protocol = protocol, .complete = seed % 2 == 0};
      const Report report = CheckAll(events, options);
      ASSERT_TRUE(AgreesWithReference(report, events, options)) << "\nseed " << seed;
    }
  }
}

TEST(Decree, AValueThatIsAddedAgainStaysInItsPage) {
  constexpr std::uint64_t kSlots = 20'000;
  Checker checker({.protocol = Protocol::kMultiPaxos});
  for (std::uint64_t slot = 0; slot < kSlots; ++slot) {
    checker.Check(Event::Add({1}, kRoot, slot).InInstance(slot).At(1 + slot));
    DecideSlot(checker, slot, {2});
  }
  EXPECT_LT(checker.counters().memory_bytes, 120 * kSlots);
  checker.Check(Event::Add({1}, kRoot, 0).InInstance(1000));
  const Violation violation = checker.Finish().violations.at(0);
  EXPECT_EQ(violation.rule, Rule::kDuplicateRound);
  EXPECT_EQ(violation.witnesses.at(0).event,
            Event::Add({1}, kRoot, 1000).InInstance(1000).At(1001));
}

TEST(Decree, AnyNumberOfBallotsFitsAPage) {
  constexpr std::uint64_t kSlots = 20'000;
  Checker checker({.protocol = Protocol::kMultiPaxos});
  for (std::uint64_t slot = 0; slot < kSlots; ++slot) DecideSlot(checker, slot, {1 + slot, slot});
  EXPECT_LT(checker.counters().memory_bytes, 50 * kSlots);
}

TEST(Decree, ASkipIsCaughtLongAfterRotatingBallotsHaveFolded) {
  constexpr std::uint64_t kSlots = 100'000;
  for (const bool rising : {false, true}) {
    for (const bool skips : {false, true}) {
      const auto ballot = [&](std::uint64_t slot) { return Round{rising ? slot : 1, slot % 3}; };
      Checker checker = SmallPaxosChecker();
      for (std::uint64_t slot = 1; slot <= kSlots; ++slot) DecideSlot(checker, slot, ballot(slot));
      // A slot never heard of shows that nothing has been forgotten.
      DecideSlot(checker, 0, {1});
      EXPECT_EQ(checker.counters().unchecked, 0);

      checker.Check(Event::Add({2000}, skips ? kRoot : ballot(1000), 1000).InInstance(1000));
      const Report report = checker.Finish();
      EXPECT_EQ(report.verdict, skips ? Verdict::kViolated : Verdict::kInconclusive);
      EXPECT_EQ(report.counters.violations_by_rule.contains(Rule::kSkippedCommit), skips);
    }
  }
}

TEST(Decree, AChangeOfLeaderStaysExactWhenItsPageFolds) {
  for (const std::uint64_t slot : {999, 1000}) {
    Checker checker = SmallPaxosChecker();
    for (std::uint64_t each = 0; each < 100'000; ++each) {
      DecideSlot(checker, each, {each < 1000 ? 1U : 3U});
    }
    checker.Check(Event::Add({2}, kRoot, slot).InInstance(slot));
    EXPECT_EQ(checker.Finish().verdict, slot < 1000 ? Verdict::kViolated : Verdict::kInconclusive);
  }
}

TEST(Decree, AStateThatDiffersIsCaughtUnlessTheFirstIsForgotten) {
  constexpr std::uint64_t kSlots = 100'000;
  for (const std::uint64_t stride : {1, 1000}) {
    for (const std::uint64_t slot : {std::uint64_t{1000}, kSlots - 1000}) {
      Checker checker = SmallPaxosChecker();
      for (std::uint64_t each = 0; each < kSlots; ++each) {
        DecideSlot(checker, each, {1});
        if (each % stride == 0) checker.Check(Event::State(kRoot, each).InInstance(each));
      }
      EXPECT_EQ(checker.counters().unchecked, 0);
      checker.Check(Event::State(kRoot, 7).InInstance(slot));
      const Report report = checker.Finish();
      const bool forgotten = stride == 1 && slot == 1000;
      EXPECT_EQ(report.verdict, forgotten ? Verdict::kInconclusive : Verdict::kViolated);
      EXPECT_EQ(report.coverage.events_by_kind.at(Kind::kState), kSlots / stride + 1);
    }
  }
}

}  // namespace
}  // namespace qtree::test
