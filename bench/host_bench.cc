// What an embedded monitor costs a server that runs at an ordinary rate, and how soon it speaks.

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <ctime>
#include <thread>
#include <vector>

#include "harness.h"
#include "qtree/monitor.h"
#include "workloads.h"

namespace qtree::bench {
namespace {

// A Raft leader that wakes every quarter of a millisecond, and reports the entries that are due.
class PacedLeader {
 public:
  using Clock = std::chrono::steady_clock;

  PacedLeader(Monitor& monitor, std::int64_t events_per_second)
      : producer_(monitor.NewProducer("n1")), rate_(static_cast<double>(events_per_second)) {}

  void RunFor(Clock::duration time) {
    const Clock::time_point start = Clock::now();
    const std::uint64_t first = step_;
    for (Clock::duration spent{}; spent < time;) {
      std::this_thread::sleep_for(std::chrono::microseconds(250));
      spent = std::min(Clock::now() - start, time);
      const double due = rate_ * std::chrono::duration<double>(spent).count();
      EmitAtOnce(static_cast<std::uint64_t>(due) - 2 * (step_ - first));
    }
  }
  void EmitAtOnce(std::uint64_t events) {
    Advance<SteadyRaft>(step_, events, [&](const Event& event) { producer_.Emit(event); });
  }
  Producer& producer() { return producer_; }

 private:
  Producer producer_;
  const double rate_;
  std::uint64_t step_ = 0;
};

double SecondsOn(clockid_t clock) {
  timespec time = {};
  clock_gettime(clock, &time);
  return static_cast<double>(time.tv_sec) + 1e-9 * static_cast<double>(time.tv_nsec);
}

double CpuSecondsOfOtherThreads() {
  return SecondsOn(CLOCK_PROCESS_CPUTIME_ID) - SecondsOn(CLOCK_THREAD_CPUTIME_ID);
}

// A new monitor also pays the kernel for each page that it grows by, until its budget is full.
void MonitorCores(benchmark::State& state, std::int64_t events_per_second) {
  Monitor monitor(
      {.protocol = Protocol::kRaft, .on_violation = [](const Violation&) {}, .complete = true});
  PacedLeader leader(monitor, events_per_second);
  const auto cores = [&] {
    const double before = CpuSecondsOfOtherThreads();
    const double seconds = Seconds([&] { leader.RunFor(std::chrono::seconds(5)); });
    return (CpuSecondsOfOtherThreads() - before) / seconds;
  };
  while (state.KeepRunning()) {
    state.counters["while new"] = cores();
    while (!IsFull(monitor.counters())) leader.EmitAtOnce(1 << 20);
    leader.EmitAtOnce(1 << 22);
    monitor.Flush();
    state.counters["once full"] = cores();
  }
  RequireSafe(state, monitor.Finish());
}

void MonitorCoresAt100k(benchmark::State& state) {
  MonitorCores(state, 100'000);
  state.counters["ratio:monitor_cores_at_100k"] =
      std::max(state.counters["while new"].value, state.counters["once full"].value);
}
BENCHMARK(MonitorCoresAt100k)->Name("ratio/monitor_cores_at_100k")->Iterations(1);

void MonitorCoresAt(benchmark::State& state) { MonitorCores(state, state.range(0)); }
BENCHMARK(MonitorCoresAt)->Name("monitor_cores")->Arg(9'000)->Arg(900'000)->Iterations(1);

// A time that is out of step with the worker's naps.
std::chrono::microseconds UnevenTime(std::uint64_t turn) {
  return std::chrono::microseconds(5000 + Scramble(turn) % 20'011);
}

// From the Emit of a violating event to its callback. Each is in a group of its own.
void EmbeddedAlarmLatency(benchmark::State& state) {
  using Clock = PacedLeader::Clock;
  std::vector<Clock::time_point> emitted;
  std::vector<Clock::time_point> called;  // In the same order, since there is one producer.
  Monitor monitor({.protocol = Protocol::kRaft,
                   .on_violation = [&](const Violation&) { called.push_back(Clock::now()); },
                   .max_violations = 0});
  PacedLeader leader(monitor, state.range(0));
  while (state.KeepRunning()) {
    const std::uint64_t group = emitted.size() + 1;
    leader.producer().Emit(Event::Add({1, 1}, kRoot, 1).InGroup(group));
    emitted.push_back(Clock::now());
    leader.producer().Emit(Event::Add({1, 1}, kRoot, 2).InGroup(group));
    leader.RunFor(2 * UnevenTime(group));
  }
  monitor.Finish();
  if (called.size() != emitted.size()) return state.SkipWithError("an alarm was missed");
  std::vector<double> delays(called.size());
  std::ranges::transform(called, emitted, delays.begin(), [](auto end, auto start) {
    return std::chrono::duration<double, std::milli>(end - start).count();
  });
  state.counters["p50"] = Quantile(delays, 0.5);
  state.counters["p99"] = Quantile(delays, 0.99);
}
BENCHMARK(EmbeddedAlarmLatency)
    ->Name("embedded_alarm_milliseconds")
    ->Arg(0)
    ->Arg(100'000)
    ->Iterations(300);

// Bursts at full speed, in so many queues' worth of events, amid 100,000 events a second.
void DropsInBursts(benchmark::State& state) {
  const std::uint64_t burst_events =
      Options().queue_capacity_events * static_cast<std::uint64_t>(state.range(0));
  Monitor monitor({.protocol = Protocol::kRaft, .when_full = WhenFull::kDrop});
  PacedLeader leader(monitor, 100'000);
  std::uint64_t bursts = 0;
  while (state.KeepRunning()) {
    leader.RunFor(UnevenTime(++bursts));
    leader.EmitAtOnce(burst_events);
  }
  state.counters["percent"] = 100 * static_cast<double>(monitor.Finish().counters.lost) /
                              static_cast<double>(bursts * burst_events);
}
BENCHMARK(DropsInBursts)->Name("dropped_from_bursts")->Arg(1)->Arg(2)->Iterations(200);

}  // namespace
}  // namespace qtree::bench
