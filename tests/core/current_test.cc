// The report so far.

#include <atomic>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "core/harness.h"
#include "core/histories.h"

namespace qtree::test {
namespace {

TEST(Current, AgreesWithTheReferenceAndChangesNothing) {
  for (const Protocol protocol : kRuleSets) {
    for (std::uint64_t seed = 0; seed < Scaled(40); ++seed) {
      const std::vector<Event> events = RandomHistory(protocol, seed, 100);
      const std::span half = std::span(events).first(events.size() / 2);
      const std::span rest = std::span(events).subspan(half.size());
      const Options partial = {.protocol = protocol, .max_violations = 0};
      const Options complete = {
          .protocol = protocol, .complete = true, .max_violations = 0, .workers = 1 + seed % 3};
      Monitor monitor(complete);
      Checker checker(complete);
      monitor.NewProducer().Emit(half);
      checker.Check(half);
      ASSERT_TRUE(AgreesWithReference(monitor.Current(), half, partial)) << "\nseed " << seed;
      ASSERT_TRUE(AgreesWithReference(checker.Current(), half, partial)) << "\nseed " << seed;
      ASSERT_TRUE(monitor.Current().partial && checker.Current().partial);
      monitor.NewProducer().Emit(rest);
      checker.Check(rest);
      const Report last = monitor.Finish();
      ASSERT_TRUE(AgreesWithReference(last, events, complete)) << "\nseed " << seed;
      ASSERT_TRUE(AgreesWithReference(checker.Finish(), events, complete)) << "\nseed " << seed;
      ASSERT_EQ(ReportAsJson(monitor.Current()), ReportAsJson(last));
      ASSERT_FALSE(last.partial || checker.Current().partial);
    }
  }
}

TEST(Current, TheCallbackSeesItsOwnViolationEvenDuringFinish) {
  std::vector<std::size_t> listed;
  Monitor monitor(
      {.protocol = Protocol::kPaxos,
       .on_violation = [&](auto&) { listed.push_back(monitor.Current().violations.size()); },
       .complete = true});
  Checker checker(
      {.protocol = Protocol::kPaxos,
       .on_violation = [&](auto&) { listed.push_back(checker.Current().violations.size()); },
       .complete = true});
  const std::vector<Event> events = {Event::Add({1}, {1}, 0), Event::Commit({1}).InGroup(1)};
  monitor.NewProducer().Emit(events);
  monitor.Flush();
  monitor.Finish();
  const std::vector<std::size_t> by_monitor = std::exchange(listed, {});
  checker.Check(events);
  checker.Finish();
  EXPECT_EQ(by_monitor, (std::vector<std::size_t>{1, 2}));
  EXPECT_EQ(listed, by_monitor);
}

TEST(Current, NeitherStarvesNorIsStarvedByBusyProducers) {
  Monitor monitor({.protocol = Protocol::kRaft, .queue_capacity_events = 256});
  std::atomic<std::uint64_t> emitted = 0;
  const auto produce = [&](const std::stop_token& stop, std::uint64_t group) {
    Producer producer = monitor.NewProducer();
    for (std::uint64_t index = 1; !stop.stop_requested(); ++index, ++emitted) {
      producer.Emit(SteadyAdd(Protocol::kRaft, index).InGroup(group));
    }
  };
  const std::jthread first(produce, 1);
  const std::jthread second(produce, 2);
  for (int calls = 0; calls < 20 || emitted < 10'000; ++calls) {
    const std::uint64_t before = emitted;
    const Report report = monitor.Current();
    ASSERT_GE(report.counters.events, before);
    ASSERT_EQ(report.counters.violations, 0);
  }
}

TEST(Current, GivesItsCountersToPrometheus) {
  Checker checker({.protocol = Protocol::kPaxos});
  checker.Check(Event::Add({1}, {1}, 0));
  checker.Check(Event::Commit({1}).InGroup(1));
  checker.NoteLost(5);
  const std::string text = ReportAsPrometheus(checker.Current());
  for (const char* lines :
       {"# TYPE qtree_events_total counter\nqtree_events_total 2\n",
        "# TYPE qtree_open_obligations gauge\nqtree_open_obligations 1\n",
        "\nqtree_violations_total{rule=\"bad-parent\"} 1\n",
        "\nqtree_violations_total{rule=\"broke-lock\"} 0\n", "\nqtree_lost_events_total 5\n"}) {
    EXPECT_NE(text.find(lines), std::string::npos) << lines << text;
  }
}

}  // namespace
}  // namespace qtree::test
