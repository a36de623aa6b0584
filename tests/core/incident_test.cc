// One fault pages once, and two faults page twice.

#include <gmock/gmock.h>

#include <algorithm>
#include <atomic>
#include <map>
#include <random>
#include <string>
#include <vector>

#include "core/harness.h"
#include "core/histories.h"

namespace qtree::test {
namespace {

using Events = std::vector<Event>;
using testing::ElementsAre;
using testing::HasSubstr;

constexpr Protocol kRaft = Protocol::kRaft;

// `leader` adds the entries after `parent` up to `last`, commits each, and applies it.
void Lead(SourceId leader, Round parent, Round last, Events& events) {
  for (Round round = {last.major, parent.minor + 1}; round <= last; ++round.minor) {
    for (const Event& event :
         {Event::Add(round, parent, round.major), Event::Ack(round, round.major),
          Event::Commit(round), Event::ApplyAfter(round, parent, round.major),
          Event::State(round, round.major)}) {
      events.push_back(event.From(leader).Indexed());
    }
    parent = round;
  }
}

// Replica 2 loses 20 committed entries of `term` in a restart, wins the next term, and overwrites
// them. Replica 1 cuts its log, and carries on from the state that it had.
void Fork(Round parent, std::uint64_t term, Events& events) {
  const std::uint64_t shared = parent.minor + 10;
  Lead(1, parent, {term, shared + 20}, events);
  events.insert(events.end(), {Event::Ack({term, shared + 20}, term).From(2),
                               Event::Restart({term, shared}, term + 1).From(2),
                               Event::Vote({term + 1}, 2, {term, shared}).From(2),
                               Event::Truncate({term, shared + 1}).From(1)});
  Lead(2, {term, shared}, {term + 1, shared + 40}, events);
  events.push_back(Event::ApplyAfter({term + 1, shared + 21}, {term, shared + 20}).From(1));
  for (std::uint64_t index = shared + 21; index <= shared + 40; ++index) {
    events.push_back(Event::State({term + 1, index}, 99).From(1));
  }
}

struct Pages {
  Report report;
  std::uint64_t callbacks;
};

Pages Watch(Protocol protocol, Events events, bool shuffled, std::size_t workers = 1) {
  if (shuffled) std::ranges::shuffle(events, std::mt19937_64(events.size()));
  std::uint64_t position = 0;
  for (Event& event : events) event = event.At(++position);
  std::atomic<std::uint64_t> callbacks = 0;
  Monitor monitor({.protocol = protocol,
                   .on_violation = [&](const Violation&) { ++callbacks; },
                   .complete = true,
                   .workers = workers});
  monitor.NewProducer().Emit(events);
  const Report report = monitor.Finish();
  return {report, callbacks + report.counters.callbacks_failed};
}

TEST(Incidents, AForkAndAllThatFollowsIsOne) {
  Events events;
  Fork(kRoot, 1, events);
  const auto [report, callbacks] = Watch(kRaft, events, /*shuffled=*/false);
  ASSERT_EQ(report.incidents.size(), 1);
  EXPECT_EQ(callbacks, 1);
  const Incident& incident = report.incidents[0];
  EXPECT_EQ(incident.violations, report.counters.violations);
  EXPECT_EQ(incident.violations_by_rule, report.counters.violations_by_rule);
  EXPECT_GE(incident.violations_by_rule.size(), 6);
  EXPECT_THAT(incident.sources, ElementsAre("1", "2"));
  EXPECT_EQ(incident.first.rule, Rule::kForgotAck);
  EXPECT_EQ(incident.first.at_fault, "2");
  EXPECT_THAT(Explain(incident), HasSubstr(" more violations have the same cause"));
}

TEST(Incidents, AForkIsOneInAnyOrder) {
  Events events;
  Fork(kRoot, 1, events);
  for (std::uint64_t seed = 0; seed < Scaled(200); ++seed) {
    std::ranges::shuffle(events, std::mt19937_64(seed));
    ASSERT_EQ(CheckAll(events, {.protocol = kRaft}).counters.incidents, 1) << "seed " << seed;
  }
}

TEST(Incidents, AFloodOfRoundsWrittenTwiceIsOne) {
  const std::uint64_t rounds = std::min<std::uint64_t>(Scaled(50'000), 50'000);
  for (const Protocol protocol : {kRaft, Protocol::kMultiPaxos, Protocol::kHotStuff}) {
    Events events;
    for (const SourceId writer : {1, 2}) {
      for (std::uint64_t index = 1; index <= rounds; ++index) {
        Event add = protocol == Protocol::kHotStuff ? Event::Add({index}, {index - 1}, 0)
                                                    : SteadyAdd(protocol, index);
        add.value += writer;
        events.push_back(add.From(writer));
      }
    }
    for (const bool shuffled : {false, true}) {
      const std::size_t workers = shuffled ? 1 : 3;
      SCOPED_TRACE(std::string(Name(protocol)) + (shuffled ? " shuffled" : ""));
      const auto [report, callbacks] = Watch(protocol, events, shuffled, workers);
      EXPECT_EQ(report.counters.violations, rounds);
      EXPECT_EQ(report.counters.incidents, 1);
      EXPECT_EQ(report.incidents.at(0).violations, rounds);
      // Scattered findings look like separate faults until they lie close together.
      EXPECT_LE(callbacks, shuffled ? 150 : 20);
    }
  }
}

TEST(Incidents, SeparateForksStaySeparate) {
  Events events;
  Fork(kRoot, 1, events);
  Lead(3, {2, 50}, {3, 100}, events);
  Fork({3, 100}, 4, events);
  const std::size_t size = events.size();
  for (std::size_t index = 0; index < size; ++index) events.push_back(events[index].InGroup(7));
  for (const bool shuffled : {false, true}) {
    EXPECT_EQ(Watch(kRaft, events, shuffled, 2).report.counters.incidents, 4) << shuffled;
  }
}

TEST(Incidents, SeparateFaultsOfReplicasStaySeparate) {
  Events events;
  Lead(1, kRoot, {1, 100}, events);
  events.insert(events.end(),
                {Event::ApplyAfter({1, 20}, {1, 18}).From(2), Event::Truncate({1, 60}).From(3),
                 Event::ApplyAfter({1, 80}, {1, 78}).From(3), Event::Vote({5}, 1).From(2),
                 Event::Vote({5}, 3).From(2)});
  std::vector<std::string> blamed;
  for (const Incident& incident : Watch(kRaft, events, /*shuffled=*/false).report.incidents) {
    blamed.push_back(incident.first.at_fault);
  }
  EXPECT_THAT(blamed, ElementsAre("2", "3", "3", "2"));
}

TEST(Incidents, FaultsInDistantInstancesStaySeparate) {
  Events events;
  for (const std::uint64_t instance : {10, 1000, 100'000}) {
    for (const Event& event :
         {Event::Add({1}, kRoot, 1), Event::Commit({1}), Event::Apply(kRoot, 1),
          Event::Add({2}, kRoot, 2), Event::Commit({2}), Event::Apply(kRoot, 2)}) {
      events.push_back(event.InInstance(instance));
    }
  }
  const auto [report, callbacks] = Watch(Protocol::kMultiPaxos, events, /*shuffled=*/true, 2);
  EXPECT_EQ(report.counters.incidents, 3);
  EXPECT_EQ(callbacks, 3);
}

TEST(Incidents, TheSameFaultAfterAResetIsAnother) {
  Events events;
  Fork(kRoot, 1, events);
  events.push_back(Event::Reset());
  Fork(kRoot, 1, events);
  const Report report = Watch(kRaft, events, /*shuffled=*/false).report;
  ASSERT_EQ(report.incidents.size(), 2);
  EXPECT_EQ(report.incidents[0].violations, report.incidents[1].violations);
}

TEST(Incidents, TogetherTheyHoldEveryViolationOnce) {
  for (const Protocol protocol : kRuleSets) {
    for (std::uint64_t seed = 0; seed < Scaled(500); ++seed) {
      const Events events = (seed % 2 == 0 ? DenseHistory : RandomHistory)(protocol, seed, 60);
      const Report report = CheckAll(events, {.protocol = protocol, .complete = true});
      std::map<Rule, std::uint64_t> by_rule;
      for (const Incident& incident : report.incidents) {
        for (const auto& [rule, count] : incident.violations_by_rule) by_rule[rule] += count;
      }
      ASSERT_EQ(by_rule, report.counters.violations_by_rule) << Name(protocol) << " " << seed;
      ASSERT_EQ(report.incidents.size(), report.counters.incidents);
    }
  }
}

TEST(Incidents, EndlessOnesAreCountedWithinTheBudget) {
  constexpr std::uint64_t kFaults = 20'000;
  constexpr std::size_t kBudget = 1 << 20;
  Checker checker({.protocol = kRaft, .memory_bytes = kBudget});
  for (std::uint64_t term = 1; term <= kFaults; ++term) {
    checker.Check(Event::Lead({term}).From(1).At(term));
    checker.Check(Event::Lead({term}).From(2).At(term));
  }
  const Report report = checker.Finish();
  EXPECT_EQ(report.counters.incidents, kFaults);
  EXPECT_LE(report.counters.memory_bytes, kBudget);
  EXPECT_EQ(report.incidents.at(0).first.position, 1);
}

}  // namespace
}  // namespace qtree::test
