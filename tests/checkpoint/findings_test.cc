// Stored violations and incidents, under other flags than those that found them.

#include <gtest/gtest.h>

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "checkpoint/checkpoint.h"
#include "core/harness.h"
#include "support/files.h"

namespace qtree::test {
namespace {

class FindingsTest : public testing::Test {
 protected:
  static constexpr std::size_t kTiny = 64 << 10;

  // One life of a monitor. Its events stay in the journal.
  Report Carry(Options options, const std::vector<Event>& events = {}) {
    options.protocol = Protocol::kRaft;
    const auto engine = internal::Engine::Create(options);
    checkpoint::Resumable input;
    checkpoint::Checkpoint checkpoint({state_.path(),
                                       {"findings", Protocol::kRaft},
                                       [](const std::string& text) { ADD_FAILURE() << text; }});
    checkpoint.Restore(*engine);
    checkpoint.Begin(input);
    checkpoint.Accept(events);
    engine->Check(events);
    checkpoint.End();
    return engine->Finish();
  }

  // It takes more than kTiny to find this one.
  static std::vector<Event> LateWrongValue() {
    std::vector<Event> events;
    for (std::uint64_t index = 1; index <= 20'000; ++index) {
      events.push_back(SteadyAdd(Protocol::kRaft, index));
      events.push_back(SteadyCommit(Protocol::kRaft, index));
    }
    events.push_back(Event::Apply({2, 5}, 666));
    return events;
  }

  static std::vector<Event> Forks(std::uint64_t first_group, std::uint64_t count) {
    std::vector<Event> events;
    for (std::uint64_t group = first_group; group < first_group + count; ++group) {
      events.push_back(Event::Add({1, 1}, kRoot, 1).InGroup(group));
      events.push_back(Event::Add({1, 1}, kRoot, 2).InGroup(group));
    }
    return events;
  }

  TempDir state_;
};

TEST_F(FindingsTest, WhatAnOperatorDidOutlastsASnapshotAndOtherWorkers) {
  const std::vector<Event> fork = {Event::Add({1, 1}, kRoot, 1), Event::Commit({1, 1}, 1),
                                   Event::Add({2, 1}, kRoot, 2)};
  {
    const auto engine = internal::Engine::Create({.protocol = Protocol::kRaft, .workers = 2});
    checkpoint::Resumable input;
    checkpoint::Checkpoint checkpoint({state_.path(), {"findings", Protocol::kRaft}, nullptr});
    engine->collector().GoLive();
    checkpoint.Restore(*engine);
    engine->Check(fork);
    engine->Check(std::vector{Event::Ack({1, 1}, 1).From(3), Event::Retire(true).From(3)});
    checkpoint.Begin(input);
    ASSERT_TRUE(engine->collector().Resolve("0-0-0-1", "done"));
    checkpoint.End();
  }
  const auto engine = internal::Engine::Create({.protocol = Protocol::kRaft, .workers = 3});
  engine->collector().GoLive();
  checkpoint::Checkpoint({state_.path(), {"findings", Protocol::kRaft}, nullptr}).Restore(*engine);
  engine->WithShards([](std::span<internal::Shard* const> shards) {
    for (const internal::Shard* shard : shards) EXPECT_EQ(shard->retirements().total(), 1U);
  });
  engine->Check(fork);
  engine->Check(std::vector{Event::Restart(kRoot, 2).From(3)});
  const Report repeated = engine->ReportSoFar();
  EXPECT_EQ(repeated.counters.violations, 1U);
  EXPECT_EQ(repeated.counters.open_incidents, 0U);
  EXPECT_EQ(repeated.incidents.at(0).comment, "done");
  engine->Check(std::vector{Event::Add({3, 1}, kRoot, 3)});
  EXPECT_EQ(engine->Finish().counters.open_incidents, 1U);
}

TEST_F(FindingsTest, NeitherVanishNorDoubleWhateverAReplayFinds) {
  ASSERT_EQ(Carry({}, LateWrongValue()).counters.violations, 1U);
  for (const Options& options : {Options{}, Options{.memory_bytes = kTiny},
                                 Options{.memory_bytes = kTiny, .workers = 3}, Options{}}) {
    const Report report = Carry(options);
    EXPECT_EQ(report.counters.violations, 1U);
    EXPECT_EQ(report.violations.size(), 1U);
    ASSERT_EQ(report.incidents.size(), 1U);
    EXPECT_EQ(report.incidents[0].violations, 1U);
  }
}

// Bulletins repeat an amendment ten times a second.
TEST_F(FindingsTest, ChangeWhenACulpritIsNamedLateAndNotWhenThatIsRepeated) {
  internal::Collector collector({.protocol = Protocol::kRaft});
  internal::Finding finding = {.rule = Rule::kWrongValue,
                               .witnesses = {Event::Apply({1, 1}, 1), Event::Apply({1, 1}, 2)}};
  collector.Add(finding);
  finding.is_amendment = true;
  finding.culprit = 2;
  for (int repeats = 0; repeats < 3; ++repeats) collector.Add(finding);
  EXPECT_EQ(collector.amendments(), 1U);
}

TEST_F(FindingsTest, WhatMoreMemoryFindsInTheJournalIsAddedAndThenStoredToo) {
  std::vector<Event> events = LateWrongValue();
  for (const Event& event : Forks(1, 1)) events.push_back(event);
  ASSERT_EQ(Carry({.memory_bytes = kTiny}, events).counters.violations, 1U);
  EXPECT_EQ(Carry({}).counters.violations, 2U);
  EXPECT_EQ(Carry({.memory_bytes = kTiny}).counters.violations, 2U);
}

TEST_F(FindingsTest, ShorterListsHideThemOnlyWhileTheyLast) {
  ASSERT_EQ(Carry({}, Forks(1, 50)).incidents.size(), 50U);
  const Report brief = Carry({.max_violations = 1}, Forks(100, 1));
  EXPECT_EQ(brief.violations.size(), 1U);
  EXPECT_EQ(brief.incidents.size(), 1U);
  EXPECT_EQ(Carry({.memory_bytes = kTiny}, Forks(200, 20)).counters.violations, 71U);

  const Report report = Carry({});
  EXPECT_EQ(report.counters.violations, 71U);
  EXPECT_EQ(report.counters.incidents, 71U);
  ASSERT_GE(std::min(report.violations.size(), report.incidents.size()), 50U);
  for (std::uint64_t index = 0; index < 50; ++index) {
    EXPECT_EQ(report.violations[index].group, index + 1);
    EXPECT_EQ(report.incidents[index].first.group, index + 1);
  }
}

}  // namespace
}  // namespace qtree::test
