// Watches Debian's libraft: first a healthy cluster, then one driven into a real bug.

#include <fmt/format.h>

#include <chrono>
#include <cstdint>
#include <cstdio>
#include <exception>
#include <string>
#include <vector>

#include "libraft/simulated_cluster.h"
#include "qtree/adapters.h"
#include "qtree/qtree.h"

namespace qtree::libraft {
namespace {

using Clock = std::chrono::steady_clock;

constexpr unsigned kN1 = 0;
constexpr unsigned kN2 = 1;
constexpr unsigned kN3 = 2;

struct TimedRun {
  Report report;
  std::chrono::duration<double> elapsed;

  [[nodiscard]] std::string rate() const {
    const double per_second = static_cast<double>(report.counters.events) / elapsed.count();
    return per_second < 1e6 ? fmt::format("{:.0f} thousand events/s", per_second / 1e3)
                            : fmt::format("{:.1f} million events/s", per_second / 1e6);
  }
};

TimedRun RunHealthyCluster() {
  constexpr std::uint64_t kWrites = 4'000;  // The simulated disks copy every entry at each write.
  fmt::print("1. Three libraft servers under load, with the monitor embedded\n\n");
  Monitor monitor({.protocol = Protocol::kRaft, .complete = true});
  SimulatedCluster cluster;
  cluster.ReportTo(monitor);
  const Clock::time_point start = Clock::now();
  cluster.Start();
  cluster.Elect(kN1);
  cluster.Load(kN1, kWrites);
  cluster.CatchUpWith(kN1);
  TimedRun run = {monitor.Finish(), Clock::now() - start};
  fmt::print("   {} writes replicated, {} events checked: {}\n\n", cluster.state(kN3).writes,
             run.report.counters.events, Name(run.report.verdict));
  return run;
}

void PrintReplicas(const SimulatedCluster& cluster) {
  for (const unsigned i : {kN1, kN2, kN3}) {
    const Register::State& state = cluster.state(i);
    fmt::print("     n{} has applied {}\n", i + 1,
               state.writes == 0 ? "nothing" : fmt::format("x = {} at index 2", state.x));
  }
  fmt::print("\n");
}

// Whether two servers that have applied equally many writes differ.
bool Diverged(const SimulatedCluster& cluster) {
  const auto differ = [&](unsigned i, unsigned j) {
    return cluster.state(i).writes == cluster.state(j).writes &&
           cluster.state(i) != cluster.state(j);
  };
  return differ(kN1, kN2) || differ(kN1, kN3) || differ(kN2, kN3);
}

// True if the first alarm came at the bad commit and named its leader, and the replicas diverged
// only afterwards.
bool RunPartitionSchedule() {
  fmt::print("2. The same unmodified library under network partitions\n\n");
  std::vector<Violation> alarms;
  Monitor monitor({.protocol = Protocol::kRaft,
                   .on_violation = [&](const Violation& alarm) { alarms.push_back(alarm); }});
  SimulatedCluster cluster;
  cluster.ReportTo(monitor);
  const auto elect = [&](unsigned i, const char* then) {
    cluster.Elect(i);
    fmt::print("   n{} wins term {}{}\n", i + 1, cluster.server(i).current_term, then);
  };
  cluster.Start();

  elect(kN1, ", is cut off, and appends x = 100.");
  cluster.CutOff(kN1);
  cluster.Write(kN1, 100);
  elect(kN2, ", is cut off as n1 rejoins, and appends x = 200.");
  cluster.CutOff(kN2);
  cluster.Write(kN2, 200);
  monitor.Flush();
  const bool was_quiet = alarms.empty();
  elect(kN1, ", copies its old entry to n3, counts two copies, and commits it.");
  fmt::print(
      "   Raft counts only copies of an entry of the leader's own term, and there are none.\n\n");
  cluster.RunUntil([&] { return cluster.state(kN1).writes == 1; });

  monitor.Flush();
  const bool warned = was_quiet && !alarms.empty() && alarms.front().rule == Rule::kShortQuorum &&
                      alarms.front().at_fault == "n1" && !Diverged(cluster);
  for (const Violation& alarm : alarms) fmt::print("{}\n", Explain(alarm));
  fmt::print("   {}\n", warned ? "At this alarm, no two replicas disagree yet:"
                               : "The expected alarm did not come:");
  PrintReplicas(cluster);

  cluster.CutOff(kN1);
  elect(kN2, " while n1 is cut off, and overwrites the committed entry.");
  cluster.RunUntil(
      [&] { return cluster.state(kN2).writes == 1 && cluster.state(kN3).writes == 1; });
  fmt::print("   {}\n", Diverged(cluster) ? "Now they have diverged:" : "They still agree:");
  PrintReplicas(cluster);

  const Report report = monitor.Finish();
  fmt::print("   Verdict: {}. Incidents: {}. Alarms raised: {}. Violations:\n",
             Name(report.verdict), report.counters.incidents, alarms.size());
  for (const auto& [rule, count] : report.counters.violations_by_rule) {
    if (count > 0) fmt::print("     {} {}\n", count, Name(rule));
  }
  fmt::print("\n");
  return warned && Diverged(cluster) && report.counters.incidents == 1 && alarms.size() == 1;
}

// The events of a steady leader with no library behind them, so that the monitor sets the pace.
TimedRun RunMonitorAlone() {
  constexpr std::uint64_t kTerm = 1;
  constexpr std::uint64_t kEntriesPerLook = 10'000;
  constexpr std::chrono::milliseconds kDuration(500);
  Monitor monitor({.protocol = Protocol::kRaft, .complete = true});
  Producer producer = monitor.NewProducer("n1");
  RaftAdapter leader(producer);
  const Clock::time_point start = Clock::now();
  for (std::uint64_t index = 1; index % kEntriesPerLook != 0 || Clock::now() - start < kDuration;
       ++index) {
    leader.Appended(kTerm, index, index == 1 ? 0 : kTerm, index);
    leader.Committed(kTerm, index);
    leader.Applied(kTerm, index, index);
  }
  return {monitor.Finish(), Clock::now() - start};
}

int RunDemo() {
  const TimedRun healthy = RunHealthyCluster();
  const bool caught = RunPartitionSchedule();

  fmt::print("3. Speed, as measured just now\n\n");
  fmt::print("   The cluster of step 1: {}, a pace set by libraft's simulator.\n", healthy.rate());
  const TimedRun alone = RunMonitorAlone();
  fmt::print(
      "   The monitor by itself: {}, from one thread to one worker, on synthetic\n"
      "   Raft events ({}).\n",
      alone.rate(), Name(alone.report.verdict));

  if (healthy.report.verdict == Verdict::kSafe && caught) return 0;
  fmt::print(
      stderr,
      "qtree-libraft-demo: expected `safe` in step 1, and in step 2 a "
      "short quorum of n1's and then divergence, as one incident, as libraft 0.15.0 gives\n");
  return 1;
}

}  // namespace
}  // namespace qtree::libraft

int main() {
  try {
    return qtree::libraft::RunDemo();
  } catch (const std::exception& error) {
    fmt::print(stderr, "qtree-libraft-demo: {}\n", error.what());
    return 2;
  }
}
