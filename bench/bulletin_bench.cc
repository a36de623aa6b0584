// What a monitor pays for swapping bulletins with two peers.
//
// A machine's speed drifts by more than that between one period and the next. But a swap is over in
// a tenth of a period, so that slice is compared with the one just before it, on the same monitor.

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "bulletin/format.h"
#include "harness.h"
#include "qtree/monitor.h"
#include "workloads.h"

namespace qtree::bench {
namespace {

// Emits as fast as it can. Peers of its own would take the cores, so its peers' bulletins are its
// own last two, under other names: ranges that end a period and two periods behind it.
template <typename Workload>
class Correspondents {
 public:
  Correspondents() {
    while (!IsFull(monitor_.counters())) RunPeriod();
    with_swap_.clear();
    without_.clear();
  }

  void RunPeriod() {
    for (int slice = 3; slice < kSlices; ++slice) RunSlice(false);
    const double earlier = RunSlice(false);
    const double before = RunSlice(false);
    without_.push_back(before / earlier);
    with_swap_.push_back(RunSlice(true) / before);
  }

  // The throughput of a whole period, over that of one with no swap.
  double ratio() const { return OverPeriod(with_swap_); }
  // The same for a slice that has no swap either. Its distance from 1 shows the noise.
  double control() const { return OverPeriod(without_); }

  void Finish(benchmark::State& state) {
    const Report report = monitor_.Finish();
    RequireSafe(state, report);
    const auto is_compared = [](const Peer& peer) {
      return peer.compared_round || peer.compared_instance;
    };
    if (std::ranges::count_if(report.peers, is_compared) != 2)
      state.SkipWithError("the peers' values were not compared");
  }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds kSlice{10};
  static constexpr int kSlices = 10;

  static double OverPeriod(const std::vector<double>& ratios) {
    return 1 - (1 - Quantile(ratios, 0.5)) / kSlices;
  }

  // Returns its rate.
  double RunSlice(bool swaps) {
    constexpr std::uint64_t kStepEvents = 1 << 12;
    std::uint64_t events = 0;
    const double seconds = Seconds([&] {
      const auto end = Clock::now() + kSlice;
      if (swaps) Swap();
      do {
        Advance<Workload>(step_, kStepEvents, [&](const Event& event) { producer_.Emit(event); });
        events += kStepEvents;
      } while (Clock::now() < end);
    });
    return static_cast<double>(events) / seconds;
  }

  static std::string AsFrom(const char* name, std::string_view bytes) {
    bulletin::Bulletin own = bulletin::Read(bytes);
    ++own.heading.sender;
    own.heading.name = name;
    bulletin::Writer writer(own.heading);
    for (const bulletin::Sum& sum : own.sums) writer.Add(sum);
    for (const bulletin::Note& note : own.notes) writer.Add(note);
    return std::move(writer).Finish();
  }

  void Swap() {
    const std::string newest = monitor_.Bulletin();
    monitor_.Receive(AsFrom("n2", newest));
    if (!older_.empty()) monitor_.Receive(AsFrom("n3", older_));
    older_ = newest;
  }

  Monitor monitor_{{.protocol = Workload::kProtocol, .complete = true}};
  Producer producer_ = monitor_.NewProducer("n1");
  std::uint64_t step_ = 0;
  std::string older_;
  // Each is the rate of a slice over that of the one before.
  std::vector<double> with_swap_;
  std::vector<double> without_;
};

template <typename Workload>
void MeasureSwaps(benchmark::State& state, const std::string& name) {
  Correspondents<Workload> correspondents;
  for (int period = 0; period < 100; ++period) correspondents.RunPeriod();
  state.counters[name] = correspondents.ratio();
  state.counters[name + " control"] = correspondents.control();
  correspondents.Finish(state);
}

void BulletinsVsNone(benchmark::State& state) {
  while (state.KeepRunning()) {
    MeasureSwaps<SteadyRaft>(state, "raft");
    MeasureSwaps<SteadyMultiPaxos>(state, "multi-paxos");
    state.counters["ratio:bulletins_vs_none"] =
        std::min(state.counters["raft"].value, state.counters["multi-paxos"].value);
  }
}
BENCHMARK(BulletinsVsNone)->Name("ratio/bulletins_vs_none")->Iterations(1);

}  // namespace
}  // namespace qtree::bench
