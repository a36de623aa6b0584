// Hosts that fork, freeze the clock, or start many threads at once.

#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <chrono>
#include <ctime>
#include <memory>
#include <thread>
#include <vector>

#include "core/frozen_clock.h"
#include "core/harness.h"
#include "runtime/runtime.h"

namespace qtree::test {
namespace {

bool EmitLog(Producer& producer, std::uint64_t first, std::uint64_t last) {
  bool all_sent = true;
  for (std::uint64_t index = first; index <= last; ++index) {
    all_sent &= producer.Emit(SteadyAdd(Protocol::kRaft, index));
    all_sent &= producer.Emit(SteadyCommit(Protocol::kRaft, index));
  }
  return all_sent;
}

// The child's exit code; an alarm ends one that hangs.
template <typename Body>
int InChild(Body body) {
  const pid_t child = fork();
  if (child == 0) {
    alarm(60);
    _exit(body());
  }
  int status = 0;
  waitpid(child, &status, 0);
  return WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

TEST(Host, AForkedChildNeverWaitsAndItsEventsCountAsLost) {
  auto monitor = std::make_unique<Monitor>(Options{.protocol = Protocol::kRaft,
                                                   .on_violation = [](const Violation&) {},
                                                   .complete = true,
                                                   .queue_capacity_events = 256});
  auto producer = std::make_unique<Producer>(monitor->NewProducer("n1"));
  ASSERT_TRUE(EmitLog(*producer, 1, 10));
  EXPECT_EQ(InChild([&] {
              if (EmitLog(*producer, 11, 1010) || producer->Emit(Event::Reset())) return 1;
              if (monitor->NewProducer("n2").Emit(Event::Commit({9, 9}))) return 2;
              monitor->Flush();
              if (monitor->Current().notices.at(0).kind != "forked") return 3;
              if (!monitor->RecentTrace().empty()) return 4;
              if (monitor->Finish().verdict != Verdict::kInconclusive) return 5;
              producer = nullptr;
              monitor = nullptr;
              return 0;
            }),
            0);
  ASSERT_TRUE(EmitLog(*producer, 1011, 1020));
  const Report report = monitor->Finish();
  EXPECT_EQ(report.counters.lost, 2002);
  EXPECT_EQ(report.verdict, Verdict::kInconclusive);
}

TEST(Host, AChildThatEmitsNothingCostsNothing) {
  Monitor monitor({.protocol = Protocol::kRaft, .complete = true});
  Producer producer = monitor.NewProducer("n1");
  EXPECT_EQ(InChild([] { return 0; }), 0);
  ASSERT_TRUE(EmitLog(producer, 1, 1000));
  EXPECT_EQ(monitor.Finish().verdict, Verdict::kSafe);
}

TEST(Host, AFrozenClockHoldsUpNothing) {
  for (const std::time_t seconds : {std::time_t{1}, std::time_t{1} << 32}) {
    EXPECT_EQ(
        InChild([&] {
          frozen_at_seconds = seconds;
          if (std::chrono::steady_clock::now().time_since_epoch() != std::chrono::seconds(seconds))
            return 2;
          std::atomic<bool> paged = false;
          Monitor monitor({.protocol = Protocol::kRaft,
                           .on_violation = [&](const Violation&) { paged = true; }});
          Producer producer = monitor.NewProducer("n1");
          EmitLog(producer, 1, 100);
          while (monitor.counters().events < 200) std::this_thread::yield();
          producer.Emit(Event::Add({3, 1}, kRoot, 0));
          while (!paged) std::this_thread::yield();
          return monitor.Finish().verdict == Verdict::kViolated ? 0 : 1;
        }),
        0)
        << seconds;
  }
}

TEST(Host, APastBurstOfProducersLeavesLaterOnesTheirFullQueues) {
  const auto runtime = internal::Runtime::Start({.memory_bytes = 16 << 20});
  std::vector<internal::Outlet*> burst(100);
  for (internal::Outlet*& outlet : burst) outlet = &runtime->TakeOutlet();
  ASSERT_LT(burst.back()->capacity_events(), burst.front()->capacity_events());
  for (internal::Outlet* outlet : burst) runtime->ReturnOutlet(*outlet);
  for (const internal::Outlet* before : burst) {
    EXPECT_EQ(runtime->TakeOutlet().capacity_events(), before->capacity_events());
  }
  runtime->Stop();
}

TEST(Host, WhatGathersInANapTakesNoRoomFromABurst) {
  using internal::WorkerState;
  const auto runtime = internal::Runtime::Start({.when_full = WhenFull::kDrop});
  internal::Outlet& outlet = runtime->TakeOutlet();
  // No thread takes events out, or changes the state that this one sets.
  runtime->Stop();
  auto& state = const_cast<std::atomic<WorkerState>&>(*internal::Outlet::PenOf(&outlet).worker);
  state = WorkerState::kNapping;

  const std::array events = {Event::Commit({1, 1})};
  std::size_t before_ring = 0;
  while (outlet.Emit(events, 0) && state == WorkerState::kNapping) ++before_ring;
  std::size_t after_ring = 0;
  while (outlet.Emit(events, 0)) ++after_ring;
  EXPECT_GE(before_ring, 1500);  // A whole nap, at 100,000 events a second.
  // The lane's own first event has a block's place until that block is done with.
  EXPECT_GE(after_ring + internal::Pen::kBlockEvents, Options().queue_capacity_events);
}

}  // namespace
}  // namespace qtree::test
