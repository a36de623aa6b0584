// Bulletins among a Monitor's threads.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <array>
#include <atomic>
#include <chrono>
#include <future>
#include <string>
#include <thread>

#include "core/exchange.h"
#include "core/harness.h"
#include "runtime/runtime.h"

namespace qtree::test {
namespace {

void EmitSteady(Producer& producer, Protocol protocol, std::uint64_t first, std::uint64_t last) {
  for (std::uint64_t index = first; index <= last; ++index) {
    producer.Emit(SteadyAdd(protocol, index));
    producer.Emit(SteadyCommit(protocol, index));
  }
}

TEST(MonitorBulletins, FindAWrongValueWhateverTheWorkers) {
  constexpr std::uint64_t kEntries = 30'000;
  constexpr std::uint64_t kWrong = 13'000;
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kMultiPaxos}) {
    std::atomic<int> alarms = 0;
    Monitor a({.protocol = protocol,
               .on_violation = [&](const Violation&) { ++alarms; },
               .workers = 3,
               .recent_events = 16});
    Monitor b({.protocol = protocol, .workers = 2});
    Producer leader = a.NewProducer("n1");
    Producer follower = b.NewProducer("n2");
    EmitSteady(leader, protocol, 1, kEntries);
    for (std::uint64_t index = 500; index <= kEntries - 500; ++index) {
      Event apply = SteadyApply(protocol, index);
      apply.value += index == kWrong ? 1 : 0;
      follower.Emit(apply);
    }
    Exchange(a, b, 3);
    EXPECT_EQ(alarms, 1);
    Exchange(a, b, 7);
    EXPECT_EQ(alarms, 1);
    // The incident began with a range, which has no witnesses to keep.
    EXPECT_THAT(a.RecentTrace(), testing::HasSubstr(R"("n2")"));
    for (Monitor* monitor : {&a, &b}) {
      const Report report = monitor->Finish();
      ASSERT_EQ(report.incidents.size(), 1U);
      EXPECT_THAT(report.incidents[0].culprits, testing::ElementsAre("n2"));
    }
  }
}

TEST(MonitorBulletins, CoverEachOfManyGroupsAfterAFlush) {
  constexpr std::uint64_t kGroups = 500;
  Monitor a({.protocol = Protocol::kRaft, .memory_bytes = 4 << 20});
  Checker b({.protocol = Protocol::kRaft});
  Producer producer = a.NewProducer("n1");
  for (std::uint64_t group = 0; group < kGroups; ++group) {
    producer.Emit(Event::Lead({3}).InGroup(group));
    b.Check(Event::Lead({3}).InGroup(group).From(b.Source("n2")));
  }
  a.Flush();
  for (std::uint64_t group = 0; group < kGroups; ++group) b.Receive(a.Bulletin(group));
  EXPECT_EQ(b.counters().incidents, kGroups);
}

TEST(MonitorBulletins, NeedNoFlush) {
  std::promise<void> alarm;
  Monitor a({.protocol = Protocol::kRaft,
             .on_violation = [&](const Violation&) { alarm.set_value(); },
             .recent_events = 16});
  Monitor b({.protocol = Protocol::kRaft});
  a.NewProducer("n1").Emit(Event::Lead({3}));
  b.NewProducer("n2").Emit(Event::Lead({3}));
  const std::future<void> raised = alarm.get_future();
  while (raised.wait_for(std::chrono::milliseconds(1)) != std::future_status::ready)
    ASSERT_TRUE(a.Receive(b.Bulletin()));
  EXPECT_THAT(a.RecentTrace(), testing::HasSubstr(R"("n2")"));
}

TEST(MonitorBulletins, ThatCameBeforeAReportAreInIt) {
  for (const auto report : {&Monitor::Current, &Monitor::Finish}) {
    Monitor a({.protocol = Protocol::kRaft});
    Monitor b({.protocol = Protocol::kRaft});
    a.NewProducer("n1").Emit(Event::Lead({3}));
    b.NewProducer("n2").Emit(Event::Lead({3}));
    b.Finish();
    ASSERT_TRUE(a.Receive(b.Bulletin()));
    EXPECT_EQ((a.*report)().verdict, Verdict::kViolated);
  }
}

TEST(MonitorBulletins, AreMadeAndReceivedWhileTheWorkersCannotMove) {
  const auto runtime = internal::Runtime::Start({.protocol = Protocol::kRaft});
  runtime->WithShards([&](std::span<internal::Shard* const>) {
    std::async(std::launch::async, [&] {
      for (int count = 0; count < 3; ++count) {
        EXPECT_TRUE(runtime->courier().Receive(runtime->courier().Bulletin(0)));
        EXPECT_TRUE(runtime->courier().Receive(runtime->courier().Bulletins(4096)));
      }
    }).wait();
  });
  runtime->Stop();
}

TEST(MonitorBulletins, CoverAFlushThatCameFirstWhileTheWorkersCannotMove) {
  const auto runtime = internal::Runtime::Start({.protocol = Protocol::kRaft});
  Checker peer({.protocol = Protocol::kRaft});
  const SourceId n1 = runtime->collector().Source("n1");
  internal::Outlet& outlet = runtime->TakeOutlet();
  for (const std::uint64_t group : {4, 9}) {
    outlet.Emit(std::array{Event::Lead({3}).InGroup(group)}, n1);
    peer.Check(Event::Lead({3}).InGroup(group).From(peer.Source("n2")));
    runtime->Flush();
  }
  std::future<void> told;
  runtime->WithShards([&](std::span<internal::Shard* const>) {
    told = std::async(std::launch::async, [&] {
      for (const std::uint64_t group : {4, 9}) peer.Receive(runtime->courier().Bulletin(group));
    });
    EXPECT_EQ(told.wait_for(std::chrono::seconds(20)), std::future_status::ready);
  });
  told.wait();
  EXPECT_EQ(peer.counters().incidents, 2U);
  runtime->Stop();
}

TEST(MonitorBulletins, AreJudgedWithLaterEventsForAReport) {
  Monitor a({.protocol = Protocol::kRaft});
  Checker b({.protocol = Protocol::kRaft});
  b.Check(Event::Lead({3}).From(b.Source("n2")));
  ASSERT_TRUE(a.Receive(b.Bulletin()));
  a.Flush();
  a.NewProducer("n1").Emit(Event::Lead({3}));
  EXPECT_EQ(a.Current().verdict, Verdict::kViolated);
}

TEST(MonitorBulletins, LeaveABusyLawfulRunSafe) {
  const std::uint64_t entries = 20'000 + Scaled(200'000);
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kMultiPaxos}) {
    const Options options = {
        .protocol = protocol, .complete = true, .memory_bytes = 4 << 20, .workers = 2};
    Monitor a(options);
    Monitor b(options);
    std::atomic<int> running = 2;
    const auto serve = [&](Monitor& monitor, Monitor& peer, const char* name) {
      Producer producer = monitor.NewProducer(name);
      for (std::uint64_t first = 1; first < entries; first += 1000) {
        EmitSteady(producer, protocol, first, first + 999);
        EXPECT_TRUE(peer.Receive(monitor.Bulletin()));
      }
      --running;
    };
    std::thread n1([&] { serve(a, b, "n1"); });
    std::thread n2([&] { serve(b, a, "n2"); });
    while (running > 0) {
      EXPECT_TRUE(a.Receive(b.Bulletins(1024)));
      EXPECT_THAT(a.Current().violations, testing::IsEmpty());
    }
    n1.join();
    n2.join();
    Exchange(a, b, 2);
    const Report report = a.Finish();
    EXPECT_EQ(report.verdict, Verdict::kSafe);
    EXPECT_THAT(report.notices, testing::IsEmpty());
  }
}

}  // namespace
}  // namespace qtree::test
