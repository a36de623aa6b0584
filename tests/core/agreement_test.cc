// The checker against the reference.

#include <algorithm>
#include <array>
#include <functional>
#include <map>
#include <random>
#include <set>
#include <vector>

#include "base/model.h"
#include "base/rules.h"
#include "core/harness.h"
#include "core/histories.h"
#include "core/reference.h"

namespace qtree::test {
namespace {

// Consecutive Raft indices make chains; ballots do not.
Round Nth(Protocol protocol, std::uint64_t number) {
  if (number == 0) return kRoot;
  return protocol == Protocol::kRaft ? Round{1 + number / 5, number} : Round{number};
}

std::vector<Event> Alphabet(Protocol protocol, bool with_values) {
  std::vector<Event> alphabet;
  for (std::uint64_t number = 1; number <= 5; ++number) {
    const Round round = Nth(protocol, number);
    for (std::uint64_t parent = 0; parent < number; ++parent) {
      alphabet.push_back(Event::Add(round, Nth(protocol, parent), 1));
      if (with_values) alphabet.push_back(Event::Add(round, Nth(protocol, parent), 2));
    }
    alphabet.push_back(Event::Commit(round));
    if (with_values) alphabet.push_back(Event::Commit(round, 2));
    if (protocol == Protocol::kRaft) alphabet.push_back(Event::Apply(round, 1));
  }
  if (protocol != Protocol::kRaft) alphabet.push_back(Event::Apply(kRoot, 1));
  if (with_values) {
    alphabet.push_back(Event::Add(Nth(protocol, 2), Nth(protocol, 3), 1));
    alphabet.push_back(Event::Base(Nth(protocol, 2)));
  }
  return alphabet;
}

// Extends `events` in every way, for as long as `visit` returns true.
void ForEachSequence(const std::vector<Event>& alphabet, std::vector<Event>& events,
                     const std::function<bool()>& visit) {
  for (const Event& event : alphabet) {
    if (testing::Test::HasFailure()) return;
    events.push_back(event.At(events.size() + 1));
    if (visit()) ForEachSequence(alphabet, events, visit);
    events.pop_back();
  }
}

void ExpectAgreementUpTo(std::size_t length, const Options& options, bool with_values,
                         std::vector<Event> events = {}) {
  // Sanitised runs stop one short.
  const std::size_t end = events.size() + length - (Scaled(100) < 100 ? 1 : 0);
  ForEachSequence(Alphabet(options.protocol, with_values), events, [&] {
    EXPECT_TRUE(AgreesWithReference(CheckAll(events, options), events, options));
    return events.size() < end;
  });
}

TEST(Agreement, EverySequenceOfFourEvents) {
  for (const Protocol protocol : kModels) {
    ExpectAgreementUpTo(4, {.protocol = protocol, .complete = true}, /*with_values=*/false);
  }
}

TEST(Agreement, EverySequenceOfThreeEventsWithValues) {
  for (const Protocol protocol : kModels) {
    ExpectAgreementUpTo(3, {.protocol = protocol}, /*with_values=*/true);
  }
}

TEST(Agreement, EverySequenceOfThreeEventsInAPage) {
  std::vector<Event> neighbours;
  for (std::uint64_t instance = 1; instance <= 8; ++instance) {
    neighbours.push_back(Event::Add({2}, kRoot, 1).InInstance(instance));
  }
  ExpectAgreementUpTo(3, {.protocol = Protocol::kFastPaxos, .complete = true},
                      /*with_values=*/true, neighbours);
}

// Replays the events, and says whether the last one is accepted.
bool SequentialTreeAccepts(Protocol protocol, std::span<const Event> events) {
  QTree tree(protocol);
  bool accepted = true;
  for (const Event& event : events) {
    accepted = event.op == Op::kAdd ? tree.Add(event.round, event.value, event.parent)
                                    : tree.Commit(event.round);
  }
  return accepted;
}

// Every correct sequence over five rounds, of any length, extended by every call. Sanitised runs
// use four rounds.
TEST(Agreement, TheoremOne) {
  const Options options = {.protocol = Protocol::kPaxos, .complete = true, .strict = true};
  const Round highest = {Scaled(100) < 100 ? 4U : 5U};
  std::vector<Event> alphabet = Alphabet(options.protocol, /*with_values=*/false);
  std::erase_if(alphabet, [&](const Event& event) {
    return event.op == Op::kApply || event.round > highest;
  });
  std::vector<Event> events;
  std::size_t sequences = 0;
  ForEachSequence(alphabet, events, [&] {
    ++sequences;
    const bool correct = Judge(events, options).verdict == Verdict::kSafe;
    const Report report = CheckAll(events, options);
    EXPECT_EQ(report.verdict, correct ? Verdict::kSafe : Verdict::kViolated);
    EXPECT_TRUE(correct || report.violations.at(0).position == events.size());
    EXPECT_EQ(SequentialTreeAccepts(options.protocol, events), correct);
    return correct;
  });
  if (highest.major == 5) {
    EXPECT_EQ(sequences, 926'120);
  }
}

TEST(Agreement, SequentialTreeUnderEveryModel) {
  for (const Protocol protocol : kModels) {
    const Options options = {.protocol = protocol, .complete = true, .strict = true};
    std::vector<Event> alphabet = Alphabet(protocol, /*with_values=*/true);
    std::erase_if(alphabet, [&](const Event& event) {
      return event.op > Op::kCommit || (event.op == Op::kCommit && event.has_value) ||
             event.round > Nth(protocol, Scaled(100) > 100 ? 4 : 3);
    });
    std::vector<Event> events;
    ForEachSequence(alphabet, events, [&] {
      const bool correct = Judge(events, options).verdict == Verdict::kSafe;
      EXPECT_EQ(SequentialTreeAccepts(protocol, events), correct) << Name(protocol);
      return correct;
    });
  }
}

TEST(Agreement, LawfulHistoriesAreSafeInAnyOrder) {
  std::set<Kind> kinds;
  for (const Protocol protocol : kRuleSets) {
    for (std::uint64_t seed = 0; seed < Scaled(300); ++seed) {
      std::vector<Event> events = LawfulHistory(protocol, seed, 6 + seed % 200);
      const Options options = {.protocol = protocol, .complete = true};
      ASSERT_EQ(Judge(events, options).verdict, Verdict::kSafe) << Name(protocol) << " " << seed;
      if (seed % 2 == 0) std::ranges::shuffle(events, std::mt19937_64(seed));
      const Report report = CheckAll(events, options);
      ASSERT_EQ(report.verdict, Verdict::kSafe) << Name(protocol) << " " << seed;
      for (const auto& [kind, count] : report.coverage.events_by_kind) kinds.insert(kind);
    }
  }
  if (Scaled(100) >= 100) {
    EXPECT_EQ(kinds.size(), internal::kKindCount - 6) << "all that a lawful history has";
  }
}

// A log is one tree, in which one fault could hide that another goes unseen. So every rule must
// also be met as the only one broken.
void ExpectAgreementOn(decltype(RandomHistory)& history, std::uint64_t seeds,
                       std::size_t max_size) {
  std::map<Rule, std::uint64_t> alone;
  for (const Protocol protocol : kRuleSets) {
    std::map<Verdict, std::uint64_t> verdicts;
    for (std::uint64_t seed = 0; seed < seeds; ++seed) {
      const std::vector<Event> events = history(protocol, seed, 3 + seed / 2 % max_size);
      const Options options = {
          .protocol = protocol, .complete = seed % 2 == 0, .min_commits = seed % 7 == 0 ? 3U : 0U};
      const Report report = CheckAll(events, options);
      ASSERT_TRUE(AgreesWithReference(report, events, options)) << "\nseed " << seed;
      ASSERT_EQ(report.counters.invalid, 0);
      ++verdicts[report.verdict];
      const auto& rules = report.counters.violations_by_rule;
      if (rules.size() == 1) ++alone[rules.begin()->first];
    }
    for (const Verdict verdict : {Verdict::kSafe, Verdict::kViolated, Verdict::kInconclusive}) {
      EXPECT_GT(verdicts[verdict], seeds / 100) << Name(protocol) << " " << Name(verdict);
    }
  }
  if (Scaled(100) < 100) return;
  for (int number = 0; number < internal::kRuleCount; ++number) {
    const auto rule = static_cast<Rule>(number);
    // The rest have tests of their own.
    if (rule < Rule::kStaleReply) {
      EXPECT_GE(alone[rule], 3) << Name(rule);
    }
  }
}

TEST(Agreement, RandomHistories) { ExpectAgreementOn(RandomHistory, Scaled(4000), 120); }

TEST(Agreement, DenseHistories) { ExpectAgreementOn(DenseHistory, Scaled(10'000), 12); }

// The steady path must stop wherever something that came earlier lies in wait.
TEST(Agreement, OneStrayEventAnywhereInASteadyLog) {
  constexpr Protocol kRaft = Protocol::kRaft;
  constexpr Round kEntry = {2, 12};
  const std::vector<std::vector<Event>> strays = {
      {Event::Truncate(kEntry)},
      {Event::Truncate({2, 21})},
      {Event::Ack(kEntry, 1), Event::Restart({2, 11}, 2)},
      {Event::Ack(kEntry, 1), Event::Restart(kEntry, 2)},
      {Event::Ack({2, 22}, 1), Event::Restart({2, 20}, 2)},
      {Event::Vote({3}, 1, {2, 11}), Event::Ack(kEntry, 1)},
      {Event::Vote({3}, 1, {1, 30}), Event::Ack(kEntry, 1)},
      {Event::ApplyAfter(kEntry, {2, 10})},
      {Event::ApplyAfter(kEntry, {2, 11})},
      {Event::State({3, 12}, 1)},
      {Event::State({3, 20}, 1)},
      {Event::State({3, 21}, 1)},
      {Event::State({1, 1}, 1)},
      {Event::State({1, 12}, 1)},
      {Event::Snapshot({3, 12})},
      {Event::Snapshot(kEntry, 1), Event::State(kEntry, 2)},
      {Event::Reset()},
  };
  std::vector<Event> steady;
  for (std::uint64_t index = 1; index <= 20; ++index) {
    steady.push_back(SteadyAdd(kRaft, index));
    if (index > 1) steady.push_back(SteadyCommit(kRaft, index));
    if (index > 2) steady.push_back(SteadyApply(kRaft, index));
  }
  // The first entry is applied late, below all that its term has named.
  steady.insert(steady.end() - 4, SteadyApply(kRaft, 1));

  for (const std::vector<Event>& stray : strays) {
    for (std::size_t step = 0; step < 3 * (steady.size() + 1); ++step) {
      std::vector<Event> events = steady;
      events.insert(events.begin() + static_cast<std::ptrdiff_t>(step / 3), stray.begin(),
                    stray.end());
      for (std::size_t index = 0; index < events.size(); ++index) {
        // No event is indexed, or all are, or one near the end.
        const bool indexed = step % 3 == 1 || (step % 3 == 2 && index == 40 + step / 3 % 3);
        events[index] = events[index].From(1).At(index + 1).Indexed(indexed);
      }
      const Options options = {.protocol = kRaft};
      ASSERT_TRUE(AgreesWithReference(CheckAll(events, options), events, options));
    }
  }
}

// A slot has room for one block of its height, so siblings must never be taken for it.
TEST(Agreement, StraySiblingsAnywhereInASteadyChainOfBlocks) {
  const auto ours = [](std::uint64_t height) { return Round{height, height == 0 ? 0 : 5U}; };
  std::vector<Event> steady;
  for (std::uint64_t height = 1; height <= 6; ++height) {
    steady.push_back(Event::Add(ours(height), ours(height - 1), 5));
    steady.push_back(Event::ApplyAfter(ours(height), ours(height - 1), 5));
    if (height % 3 == 0) steady.push_back(Event::Commit(ours(height - 2), 5));
  }
  std::mt19937_64 random(1);
  const auto near = [&](std::uint64_t height) { return Round{height, 4 + random() % 3}; };
  for (std::uint64_t run = 0; run < Scaled(8000); ++run) {
    std::vector<Event> events = steady;
    for (int strays = 0; strays < 1 + static_cast<int>(run % 4); ++strays) {
      const Round block = near(2 + random() % 6);
      const Round parent = near(block.major - 1);
      const std::uint64_t value = random() % 8 == 0 ? near(0).minor : block.minor;
      const std::array choices = {Event::Add(block, parent, value), Event::Commit(block, value),
                                  Event::Apply(block, value),
                                  Event::ApplyAfter(block, parent, value), Event::Base(block)};
      events.insert(events.begin() + static_cast<std::ptrdiff_t>(random() % (events.size() + 1)),
                    choices[random() % choices.size()]);
    }
    for (std::size_t index = 0; index < events.size(); ++index) {
      events[index] = events[index].From(1).At(index + 1);
    }
    const Options options = {.protocol = Protocol::kChainedHotStuff, .complete = run % 8 < 4};
    ASSERT_TRUE(AgreesWithReference(CheckAll(events, options), events, options)) << "\nrun " << run;
  }
}

// `parent` once meant nothing outside an add, so programs may have left anything there.
TEST(Agreement, RubbishInAnUnusedParentChangesNothing) {
  const Round rubbish[] = {{1, 1},
                           {2, 5},
                           kLastRound,
                           kUnknownParent,
                           Event::Reset().parent,
                           Event::Truncate({1, 1}).parent,
                           {internal::kIndexedSeal.major, 0}};
  for (const Protocol protocol : kRuleSets) {
    for (std::uint64_t seed = 0; seed < Scaled(300); ++seed) {
      std::vector<Event> events = RandomHistory(protocol, seed, 80);
      const Options options = {.protocol = protocol, .complete = true};
      const Report clean = CheckAll(events, options);
      for (Event& event : events) {
        if (event.op == Op::kAdd || event.op > Op::kState || event.parent != kRoot) continue;
        event.parent = rubbish[(seed + event.position) % std::size(rubbish)];
      }
      const Report report = CheckAll(events, options);
      ASSERT_EQ(report.verdict, clean.verdict) << Name(protocol) << " " << seed;
      ASSERT_EQ(report.counters.violations_by_rule.size(),
                clean.counters.violations_by_rule.size());
      ASSERT_EQ(report.coverage.events_by_kind, clean.coverage.events_by_kind);
    }
  }
}

TEST(Agreement, StrictModeReportsTheFirstLineThatBreaks) {
  for (const Protocol protocol : kRuleSets) {
    for (std::uint64_t seed = 0; seed < Scaled(1000); ++seed) {
      std::vector<Event> events = RandomHistory(protocol, seed, 6 + seed % 60);
      // Theorem 1 speaks of adds and commits alone.
      std::erase_if(events, [](const Event& event) {
        return event.op > Op::kCommit || event.parent == kUnknownParent;
      });
      const Options options = {.protocol = protocol, .complete = true, .strict = true};
      const Report report = CheckAll(events, options);
      ASSERT_TRUE(AgreesWithReference(report, events, options)) << "\nseed " << seed;
      if (report.verdict != Verdict::kViolated) continue;

      std::size_t length = 1;
      while (Judge(std::span(events).first(length), options).verdict != Verdict::kViolated)
        ++length;
      ASSERT_EQ(report.violations.front().position, std::uint64_t{events[length - 1].position})
          << Name(protocol) << " seed " << seed;
    }
  }
}

}  // namespace
}  // namespace qtree::test
