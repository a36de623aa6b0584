// The checker against the reference.

#include <algorithm>
#include <functional>
#include <map>
#include <set>
#include <vector>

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

TEST(Agreement, RandomHistories) {
  std::set<Rule> rules;
  for (const Protocol protocol : kModels) {
    std::map<Verdict, std::uint64_t> verdicts;
    const std::uint64_t seeds = Scaled(4000);
    for (std::uint64_t seed = 0; seed < seeds; ++seed) {
      const std::vector<Event> events = RandomHistory(protocol, seed, 6 + seed % 120);
      const Options options = {.protocol = protocol, .complete = seed % 2 == 0};
      const Report report = CheckAll(events, options);
      ASSERT_TRUE(AgreesWithReference(report, events, options)) << "\nseed " << seed;
      ASSERT_EQ(report.counters.unchecked, 0);
      ++verdicts[report.verdict];
      for (const Violation& violation : report.violations) rules.insert(violation.rule);
    }
    for (const Verdict verdict : {Verdict::kSafe, Verdict::kViolated, Verdict::kInconclusive}) {
      EXPECT_GT(verdicts[verdict], seeds / 50) << Name(protocol) << " " << Name(verdict);
    }
  }
  if (Scaled(100) >= 100) {
    EXPECT_EQ(rules.size(), 9) << "every rule is exercised";
  }
}

TEST(Agreement, StrictModeReportsTheFirstLineThatBreaks) {
  for (const Protocol protocol : kModels) {
    for (std::uint64_t seed = 0; seed < Scaled(1000); ++seed) {
      std::vector<Event> events = RandomHistory(protocol, seed, 6 + seed % 60);
      // Theorem 1 speaks of adds and commits alone.
      std::erase_if(events, [](const Event& event) { return event.op > Op::kCommit; });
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
