// The runtime: threads, queues and callbacks.

#include <algorithm>
#include <array>
#include <atomic>
#include <future>
#include <memory>
#include <optional>
#include <stdexcept>
#include <thread>
#include <vector>

#include "core/harness.h"
#include "core/histories.h"

namespace qtree::test {
namespace {

Event Broken(std::uint64_t instance) { return Event::Add({1}, {1}, 0).InInstance(instance); }

void InThreads(std::size_t count, const std::function<void(std::size_t)>& body) {
  std::vector<std::jthread> threads;
  threads.reserve(count);
  for (std::size_t index = 0; index < count; ++index) threads.emplace_back(body, index);
}

TEST(Monitor, AgreesWithTheReferenceOverThreadsAndWorkers) {
  for (const Protocol protocol : kRuleSets) {
    for (std::uint64_t seed = 0; seed < Scaled(200); ++seed) {
      const std::vector<Event> events = RandomHistory(protocol, seed, seed % 10 == 0 ? 1200 : 100);
      const Options options = {.protocol = protocol,
                               .complete = seed % 2 == 0,
                               .max_violations = 0,
                               .workers = 1 + seed % 4,
                               .queue_capacity_events = 256};
      Monitor monitor(options);
      const auto emit = [&](std::span<const Event> part) {
        const std::size_t threads = 1 + seed % 3;
        InThreads(threads, [&](std::size_t thread) {
          Producer producer = monitor.NewProducer();
          std::vector<Event> share;
          for (std::size_t i = thread; i < part.size(); i += threads) share.push_back(part[i]);
          if (seed % 5 < 2) {
            producer.Emit(share);
          } else {
            for (const Event& event : share) producer.Emit(event);
          }
        });
      };
      const auto reset = std::ranges::find(events, Kind::kReset, &Event::kind);
      emit({events.begin(), reset});
      if (reset != events.end()) {
        emit({reset, 1});
        emit({reset + 1, events.end()});
      }
      const Report report = monitor.Finish();
      ASSERT_EQ(report.counters.lost, 0);
      ASSERT_TRUE(AgreesWithReference(report, events, options)) << "\nseed " << seed;
    }
  }
}

// Each history reuses the rounds of the last with other values, so one event on the wrong side of a
// reset is a violation.
TEST(Monitor, AResetComesBetweenWhatAllProducersEmitBeforeAndAfterIt) {
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kMultiPaxos}) {
    for (const WhenFull when_full : {WhenFull::kWait, WhenFull::kDrop}) {
      Monitor monitor({.protocol = protocol,
                       .complete = true,
                       .workers = 3,
                       .when_full = when_full,
                       .queue_capacity_events = 1024});
      std::array producers = {monitor.NewProducer(), monitor.NewProducer(), monitor.NewProducer()};
      const std::uint64_t histories = Scaled(40) + 1;
      for (std::uint64_t history = 0; history < histories; ++history) {
        InThreads(producers.size(), [&](std::size_t thread) {
          for (std::uint64_t index = 1; index <= 1500; ++index) {
            Event add = SteadyAdd(protocol, protocol == Protocol::kRaft ? index : index * 9);
            add.value = history;
            producers[thread].Emit(add);
          }
        });
        // Left waiting, so the reset counts it as unchecked.
        producers[0].Emit(SteadyCommit(protocol, 5000));
        const Event reset = Event::Reset();
        Producer& producer = producers[history % producers.size()];
        ASSERT_TRUE(history % 2 == 0 ? producer.Emit(reset) : producer.Emit({&reset, 1}));
      }
      const Report report = monitor.Finish();
      EXPECT_EQ(report.counters.violations + report.counters.unresolved, 0);
      EXPECT_EQ(report.coverage.events_by_kind.at(Kind::kReset), histories);
      EXPECT_EQ(report.counters.events + report.counters.lost, histories * (3 * 1500 + 2));
      EXPECT_EQ(report.verdict, Verdict::kInconclusive);
      EXPECT_TRUE(report.counters.unchecked == histories || report.counters.lost > 0);
    }
  }
}

TEST(Monitor, AResetHangsNeitherInTheCallbackNorAfterTheEnd) {
  std::optional<Producer> from_callback;
  Monitor monitor({.on_violation = [&](const Violation&) { from_callback->Emit(Event::Reset()); },
                   .workers = 2});
  from_callback = monitor.NewProducer();
  Producer producer = monitor.NewProducer();
  producer.Emit(Broken(1));
  monitor.Flush();
  EXPECT_EQ(monitor.Finish().coverage.events_by_kind.at(Kind::kReset), 1);
  EXPECT_FALSE(producer.Emit(Event::Reset()));
}

TEST(Monitor, RunsSurviveSharding) {
  constexpr Protocol kProtocol = Protocol::kMultiPaxos;
  Monitor monitor({.protocol = kProtocol, .memory_bytes = 1 << 18, .workers = 3});
  Producer producer = monitor.NewProducer();
  for (std::uint64_t index = 1; index <= 200'000; ++index) {
    producer.Emit(SteadyAdd(kProtocol, index));
    producer.Emit(SteadyCommit(kProtocol, index));
  }
  for (const std::uint64_t index : {1, 5000, 9000, 13000}) {
    producer.Emit(Event::Add({3}, kRoot, 0).InInstance(index));
  }
  const Report report = monitor.Finish();
  EXPECT_EQ(report.counters.violations_by_rule.at(Rule::kSkippedCommit), 4);
  EXPECT_EQ(report.counters.unchecked, 0);
  EXPECT_LE(report.counters.memory_bytes, 1 << 18);
}

TEST(Monitor, ALogGroupsBaseCostsTheOtherWorkersNothing) {
  Monitor monitor({.protocol = Protocol::kRaft, .memory_bytes = 4 << 20, .workers = 4});
  Producer producer = monitor.NewProducer();
  for (std::uint64_t group = 0; group < 1000; ++group) {
    producer.Emit(Event::Base({1, 1}).InGroup(group));
  }
  EXPECT_EQ(monitor.Finish().verdict, Verdict::kSafe);
}

TEST(Monitor, AnEventIsCheckedWithoutAFurtherCall) {
  // Awake, napping and parked.
  for (const int idle_milliseconds : {0, 5, 100}) {
    std::promise<Violation> alarm;
    Monitor monitor({.on_violation = [&](const Violation& found) { alarm.set_value(found); }});
    Producer producer = monitor.NewProducer("n1");
    std::this_thread::sleep_for(std::chrono::milliseconds(idle_milliseconds));
    producer.Emit(Broken(3));
    const Violation violation = alarm.get_future().get();
    EXPECT_EQ(violation.instance, 3);
    EXPECT_EQ(violation.witnesses.at(0).source, "n1");
  }
}

TEST(Monitor, FlushCoversEventsAndCallbacks) {
  std::atomic<std::uint64_t> calls = 0;
  Monitor monitor({.on_violation = [&](const Violation&) { ++calls; }, .workers = 2});
  Producer producer = monitor.NewProducer();
  for (std::uint64_t count = 1; count <= 200; ++count) {
    producer.Emit(Broken(count * 4096));
    monitor.Flush();
    ASSERT_EQ(monitor.counters().events, count);
    ASSERT_EQ(calls, count);
  }
}

TEST(Monitor, EveryDropIsCountedAndNoneAlarms) {
  Monitor monitor({.protocol = Protocol::kRaft,
                   .complete = true,
                   .when_full = WhenFull::kDrop,
                   .queue_capacity_events = 256});
  Producer producer = monitor.NewProducer();
  std::uint64_t emitted = 0;
  std::uint64_t dropped = 0;
  for (std::uint64_t index = 1; dropped < 1000; ++index, emitted += 2) {
    dropped += producer.Emit(SteadyAdd(Protocol::kRaft, index)) ? 0 : 1;
    dropped += producer.Emit(SteadyCommit(Protocol::kRaft, index)) ? 0 : 1;
  }
  const Report report = monitor.Finish();
  EXPECT_EQ(report.verdict, Verdict::kInconclusive);
  EXPECT_EQ(report.counters.lost, dropped);
  EXPECT_EQ(report.counters.events, emitted - dropped);
}

TEST(Monitor, AThrowingCallbackIsCounted) {
  Monitor monitor({.on_violation = [](const Violation&) { throw std::runtime_error("pager"); }});
  Producer producer = monitor.NewProducer();
  producer.Emit(Broken(1));
  producer.Emit(Broken(2).InGroup(1));
  const Report report = monitor.Finish();
  EXPECT_EQ(report.counters.callbacks_failed, 2);
  EXPECT_EQ(report.violations.size(), 2);
}

TEST(Monitor, AStuckCallbackAndAFloodHoldUpNothing) {
  constexpr std::uint64_t kFlood = 20'000;
  std::promise<void> release;
  std::atomic<std::uint64_t> calls = 0;
  Monitor monitor({.on_violation =
                       [&, released = release.get_future().share()](const Violation&) {
                         released.wait();
                         ++calls;
                       },
                   .memory_bytes = 1 << 20});
  Producer producer = monitor.NewProducer();
  for (std::uint64_t fault = 0; fault < kFlood; ++fault) producer.Emit(Broken(fault * 1000));
  while (monitor.counters().events < kFlood) std::this_thread::yield();
  EXPECT_LE(monitor.counters().memory_bytes, 1 << 20);
  release.set_value();
  const Report report = monitor.Finish();
  EXPECT_EQ(report.counters.violations, kFlood);
  EXPECT_EQ(report.violations.size(), 100);
  EXPECT_EQ(calls + report.counters.callbacks_failed, kFlood);
}

TEST(Monitor, TheCallbackMayUseAndEvenDestroyTheMonitor) {
  std::promise<Report> done;
  std::unique_ptr<Monitor> monitor;
  monitor = std::make_unique<Monitor>(Options{.on_violation = [&](const Violation&) {
    monitor->Flush();
    Report report = monitor->Finish();
    monitor.reset();
    done.set_value(std::move(report));
  }});
  monitor->NewProducer().Emit(Broken(1));
  EXPECT_EQ(done.get_future().get().verdict, Verdict::kViolated);
}

TEST(Monitor, ThreadsThatComeAndGoLoseNothingAndCostNothing) {
  Monitor monitor({.protocol = Protocol::kRaft, .complete = true});
  for (std::uint64_t index = 1; index <= 200; ++index) {
    InThreads(1, [&](std::size_t) {
      Producer producer = monitor.NewProducer("n1");
      producer.Emit(SteadyAdd(Protocol::kRaft, index));
      producer.Emit(SteadyCommit(Protocol::kRaft, index));
    });
  }
  const Report report = monitor.Finish();
  EXPECT_EQ(report.verdict, Verdict::kSafe);
  EXPECT_EQ(report.counters.events, 400);
  EXPECT_LT(report.counters.memory_bytes, 2 << 20);
}

TEST(Monitor, ManyProducersShareTheBudget) {
  Monitor monitor({.memory_bytes = 16 << 20});
  std::vector<Producer> producers;
  producers.reserve(100);
  for (int count = 0; count < 100; ++count) producers.push_back(monitor.NewProducer());
  EXPECT_LT(monitor.counters().memory_bytes, 8 << 20);
}

TEST(Monitor, FinishingUnderAWaitingProducerNeitherHangsNorAlarms) {
  for (std::uint64_t round = 0; round < Scaled(100); ++round) {
    Monitor monitor({.protocol = Protocol::kRaft, .complete = true, .queue_capacity_events = 256});
    const std::jthread thread(
        [adds = monitor.NewProducer(), commits = monitor.NewProducer()]() mutable {
          for (std::uint64_t index = 1; adds.Emit(SteadyAdd(Protocol::kRaft, index)); ++index) {
            commits.Emit(SteadyCommit(Protocol::kRaft, index));
          }
        });
    while (monitor.counters().events == 0) std::this_thread::yield();
    ASSERT_NE(monitor.Finish().verdict, Verdict::kViolated);
  }
}

TEST(Monitor, AProducerMayOutliveItsMonitor) {
  std::optional<Producer> producer;
  std::atomic<int> calls = 0;
  {
    Monitor monitor({.on_violation = [&](const Violation&) { ++calls; }, .complete = true});
    producer = monitor.NewProducer();
    EXPECT_TRUE(producer->Emit(Event::Commit({1})));
  }
  EXPECT_EQ(calls, 0) << "only Finish ends the input";
  for (int count = 0; count < 20'000; ++count) ASSERT_FALSE(producer->Emit(Broken(1)));
}

TEST(Monitor, RefusesOptionsOutOfRange) {
  EXPECT_THROW(Monitor({.workers = 0}), std::invalid_argument);
  EXPECT_THROW(Monitor({.workers = 257}), std::invalid_argument);
  EXPECT_THROW(Monitor({.protocol = static_cast<Protocol>(99)}), std::invalid_argument);
}

}  // namespace
}  // namespace qtree::test
