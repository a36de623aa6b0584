// What --state costs: a real `qtree monitor` with it and without it, fed through a ring by a
// producer that waits for room. Each trial has a new monitor, and is long enough for snapshots.

#include <sys/resource.h>

#include <algorithm>
#include <chrono>
#include <string>
#include <thread>
#include <vector>

#include "harness.h"
#include "qtree/ring.h"
#include "shapes.h"
#include "sidecar/sidecar.h"
#include "support/files.h"

namespace qtree::bench {
namespace {

double CpuSecondsOfChildren() {
  rusage usage = {};
  getrusage(RUSAGE_CHILDREN, &usage);
  return static_cast<double>(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) +
         static_cast<double>(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1e6;
}

// A producer that is held up does not make up the time, as a server would not.
template <typename Shape>
double MonitoredRate(benchmark::State& state, double offered_rate, std::vector<std::string> flags,
                     std::vector<double>& cpu_nanoseconds) {
  using Clock = std::chrono::steady_clock;
  constexpr double kEvents = 50e6;
  const test::ShmName name;
  flags.insert(flags.end(), {"--protocol", std::string(Name(Shape::kProtocol))});
  test::Sidecar monitor(name, flags);
  monitor.AwaitReady();
  const double cpu_before = CpuSecondsOfChildren();
  double events = 0;
  const double seconds = Seconds([&] {
    RingProducer ring({.name = name.get(), .when_full = WhenFull::kWait});
    for (const char* replica : {"n1", "n2", "n3"}) ring.Source(replica);
    Shape shape;
    Dice dice;
    Batch batch;
    for (Clock::time_point due = Clock::now(); events < kEvents; batch.clear()) {
      while (batch.size() < 8192) shape.Next(batch, dice);
      ring.Emit(batch);
      events += static_cast<double>(batch.size());
      const std::chrono::duration<double> turn(static_cast<double>(batch.size()) / offered_rate);
      due = std::max(due + std::chrono::duration_cast<Clock::duration>(turn), Clock::now());
      std::this_thread::sleep_until(due);
    }
    shape.Level(batch);
    ring.Emit(batch);
  });
  if (const test::Outcome outcome = monitor.Stop();
      outcome.exit_code != 0 || test::Contains(outcome.err, "cannot keep")) {
    state.SkipWithError(("not safe, or not stored: " + outcome.err).c_str());
  }
  cpu_nanoseconds.push_back(1e9 * (CpuSecondsOfChildren() - cpu_before) / events);
  return events / seconds;
}

template <typename Shape, std::uint64_t kOfferedRate>
void StateOnVsOff(benchmark::State& state) {
  std::vector<double> cpu_on;
  std::vector<double> cpu_off;
  const Trial on = [&] {
    const test::TempDir directory;
    return MonitoredRate<Shape>(state, kOfferedRate, {"--state", directory.path()}, cpu_on);
  };
  const Trial off = [&] { return MonitoredRate<Shape>(state, kOfferedRate, {}, cpu_off); };
  PublishRatio(state, "state_on_vs_off", Compare(state, on, off));
  state.counters["ns of CPU, on"] = Quantile(cpu_on, 0.5);
  state.counters["ns of CPU, off"] = Quantile(cpu_off, 0.5);
}

using OneGroup = Cluster<Raft<>>;
using ManyGroups = Fleet<Cluster<Raft<>, Pace{.max_burst = 4, .max_lead = 8}>, 1000>;
BENCHMARK(StateOnVsOff<OneGroup, 10'000'000>)->Name("state/10M_a_second")->Iterations(3);
BENCHMARK(StateOnVsOff<ManyGroups, 10'000'000>)->Name("state/10M_in_1000_groups")->Iterations(3);
BENCHMARK(StateOnVsOff<OneGroup, UINT32_MAX>)->Name("state/flat_out")->Iterations(5);

}  // namespace
}  // namespace qtree::bench
