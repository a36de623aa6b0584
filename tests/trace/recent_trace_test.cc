// What a host takes from a running monitor for `qtree check` to read, or in its form.

#include <gtest/gtest.h>

#include <algorithm>
#include <future>
#include <set>
#include <string>
#include <vector>

#include "core/harness.h"
#include "core/histories.h"
#include "core/reference.h"
#include "support/files.h"
#include "support/process.h"
#include "trace/collected.h"

namespace qtree::test {
namespace {

// The rules that are proven broken, each with its group.
std::set<std::pair<std::uint64_t, Rule>> ProvenBy(std::span<const Event> events,
                                                  Protocol protocol) {
  std::set<std::pair<std::uint64_t, Rule>> proven;
  Checker checker({.protocol = protocol, .max_violations = 0});
  checker.Check(events);
  for (const Violation& found : checker.Finish().violations)
    proven.emplace(found.group, found.rule);
  return proven;
}

std::vector<Event> EventsOfTrace(const std::string& text) {
  const trace::Collected read = trace::CollectBytes(text);
  EXPECT_EQ(read.error, "");
  EXPECT_TRUE(read.partial);
  return read.events;
}

TEST(RecentTrace, ALateCallbackGetsOldWitnessesThatCheckDraws) {
  std::promise<void> moved_on;
  std::promise<std::string> saved;
  Monitor monitor({.protocol = Protocol::kRaft,
                   .on_violation =
                       [&](const Violation&) {
                         moved_on.get_future().wait();
                         saved.set_value(monitor.RecentTrace());
                       },
                   .recent_events = 100});
  Producer producer = monitor.NewProducer("n1");
  const auto emit_log = [&](std::uint64_t group) {
    for (std::uint64_t index = 1; index <= 1000; ++index) {
      RaftAdapter(producer, group).Appended(1, index, index == 1 ? 0 : 1, index);
      RaftAdapter(producer, group).Committed(1, index);
    }
  };
  emit_log(7);
  producer.Emit(Event::Apply({1, 5}, 99).InGroup(7).From(monitor.Source("n2")));
  emit_log(8);
  moved_on.set_value();

  const std::string text = saved.get_future().get();
  EXPECT_EQ(std::ranges::count(EventsOfTrace(text), 8, &Event::group), 100);
  const TempDir directory;
  const std::string page = directory.Path("recent.html");
  WriteFile(directory.Path("recent.jsonl"), text);
  const Outcome checked =
      RunQtree({"check", "--partial", directory.Path("recent.jsonl"), "--html", page});
  EXPECT_EQ(checked.exit_code, 1) << checked;
  EXPECT_TRUE(Contains(checked.out, "n2 applied")) << checked;
  EXPECT_TRUE(Contains(ReadFile(page), "wrong-value"));
}

TEST(RecentTrace, ProvesNothingThatTheEventsDoNot) {
  int violated = 0;
  int proven_again = 0;
  for (const Protocol protocol : kRuleSets) {
    for (std::uint64_t seed = 0; seed < Scaled(100); ++seed) {
      const std::vector<Event> events = RandomHistory(protocol, seed, 100);
      Monitor monitor({.protocol = protocol, .workers = 1 + seed % 3, .recent_events = 1 + seed});
      monitor.NewProducer().Emit(events);
      const auto proven = ProvenBy(EventsOfTrace(monitor.RecentTrace()), protocol);
      const Judgement truth = Judge(events, {.protocol = protocol});
      for (const auto& [group, rule] : proven) {
        const auto has_it = [&, id = group, broken = rule](const auto& tree) {
          return tree.first.first == id && tree.second.contains(broken);
        };
        ASSERT_TRUE(std::ranges::any_of(truth.broken, has_it))
            << Name(rule) << ", " << Name(protocol) << ", seed " << seed;
      }
      if (truth.verdict != Verdict::kViolated) continue;
      ++violated;
      if (!proven.empty()) ++proven_again;
    }
  }
  EXPECT_GT(proven_again, violated / 2);
}

// The second history is lawful, and each of its events conflicts with the first's.
TEST(RecentTrace, KeepsWitnessesAwayFromTheHistoryAfterAReset) {
  const std::vector<Event> events = {Event::Add({1, 1}, kRoot, 1), Event::Add({1, 1}, kRoot, 2),
                                     Event::Reset(), Event::Add({1, 1}, kRoot, 3)};
  Checker checker({.protocol = Protocol::kRaft, .recent_events = 100});
  checker.Check(events);
  EXPECT_EQ(EventsOfTrace(checker.RecentTrace()), events);
}

TEST(RecentTrace, OneWorkersOldRepliesDoNotMeetAnothersNewOnes) {
  constexpr std::uint64_t kOfSecondWorker = 4096;
  Monitor monitor({.protocol = Protocol::kMultiPaxos, .workers = 2, .recent_events = 10});
  Producer producer = monitor.NewProducer("n1");
  producer.Emit(Event::Reply(kRoot, 1, 2).InInstance(kOfSecondWorker));
  producer.Emit(Event::Snapshot(kRoot, 5).InInstance(1));
  producer.Emit(Event::Reset());
  producer.Emit(Event::Reply(kRoot, 3, 4).InInstance(1));
  producer.Emit(Event::State(kRoot, 6).InInstance(1));
  EXPECT_TRUE(ProvenBy(EventsOfTrace(monitor.RecentTrace()), Protocol::kMultiPaxos).empty());
}

TEST(RecentTrace, AnOldDivergenceOfIndexedLogsIsStillProven) {
  Checker checker({.protocol = Protocol::kRaft, .recent_events = 1});
  checker.Check(Event::Apply({1, 9}).Indexed());
  checker.Check(Event::Apply({2, 5}).Indexed());
  checker.Check(Event::Base().InGroup(1));
  EXPECT_TRUE(ProvenBy(EventsOfTrace(checker.RecentTrace()), Protocol::kRaft)
                  .contains({0, Rule::kLogDiverged}));
}

TEST(RecentTrace, LongNamesStayApart) {
  for (const std::size_t length : {300, 2000}) {
    Checker checker({.protocol = Protocol::kRaft, .recent_events = 10});
    checker.Check(Event::Vote({1}, 1).From(checker.Source(std::string(length, 'n') + '1')));
    checker.Check(Event::Vote({1}, 2).From(checker.Source(std::string(length, 'n') + '2')));
    const std::vector<Event> votes = EventsOfTrace(checker.RecentTrace());
    ASSERT_EQ(votes.size(), 2);
    EXPECT_NE(votes[0].source, votes[1].source);
  }
}

TEST(RecentTrace, IsOffByDefaultAndPaidForFromTheBudget) {
  Checker off({.protocol = Protocol::kRaft, .memory_bytes = 1 << 20});
  Checker on({.protocol = Protocol::kRaft, .memory_bytes = 1 << 20, .recent_events = SIZE_MAX});
  EXPECT_EQ(on.counters().memory_bytes - off.counters().memory_bytes, (1 << 20) / 16);
  off.Check(Event::Commit({1, 1}));
  EXPECT_TRUE(EventsOfTrace(off.RecentTrace()).empty());
}

TEST(ReportAsJson, IsWhatCheckPrints) {
  Checker checker({.protocol = Protocol::kRaft, .recent_events = 10});
  checker.Check(Event::ApplyAfter({2, 7}, {2, 6}, 9).Indexed().From(checker.Source("n\"1")));
  std::string printed = RunQtree({"check", "--format", "json", "-"}, checker.RecentTrace()).out;
  const std::size_t place = printed.find(R"(,"file":)");  // The library knows no files.
  ASSERT_NE(place, std::string::npos) << printed;
  printed.erase(place, printed.find(R"(,"needs":)") - place);
  EXPECT_EQ(ReportAsJson(checker.Current()), printed);
}

}  // namespace
}  // namespace qtree::test
