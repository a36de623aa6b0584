// What a monitor pays for swapping bulletins with two peers.

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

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
  explicit Correspondents(bool swaps) : swaps_(swaps) {
    while (monitor_.counters().memory_bytes < Options().memory_bytes / 16 * 15) Rate();
  }

  double Rate() {
    constexpr std::uint64_t kSliceEvents = 1 << 16;
    std::uint64_t events = 0;
    const double seconds = Seconds([&] {
      if (swaps_) Swap();
      for (const auto end = Clock::now() + kPeriod; Clock::now() < end; events += kSliceEvents)
        Advance<Workload>(step_, kSliceEvents, [&](const Event& event) { producer_.Emit(event); });
    });
    return static_cast<double>(events) / seconds;
  }

  void Finish(benchmark::State& state) {
    const Report report = monitor_.Finish();
    RequireSafe(state, report);
    const auto is_compared = [](const Peer& peer) {
      return peer.compared_round || peer.compared_instance;
    };
    if (swaps_ && std::ranges::count_if(report.peers, is_compared) != 2)
      state.SkipWithError("the peers' values were not compared");
  }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds kPeriod{100};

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

  const bool swaps_;
  Monitor monitor_{{.protocol = Workload::kProtocol, .complete = true}};
  Producer producer_ = monitor_.NewProducer("n1");
  std::uint64_t step_ = 0;
  std::string older_;
};

void BulletinsVsNone(benchmark::State& state) {
  Correspondents<SteadyRaft> raft(true);
  Correspondents<SteadyRaft> lone_raft(false);
  Correspondents<SteadyMultiPaxos> paxos(true);
  Correspondents<SteadyMultiPaxos> lone_paxos(false);
  PublishWorseRatio(state, "bulletins_vs_none",
                    {[&] { return raft.Rate(); }, [&] { return lone_raft.Rate(); }},
                    {[&] { return paxos.Rate(); }, [&] { return lone_paxos.Rate(); }});
  for (auto* each : {&raft, &lone_raft}) each->Finish(state);
  for (auto* each : {&paxos, &lone_paxos}) each->Finish(state);
}
BENCHMARK(BulletinsVsNone)->Name("ratio/bulletins_vs_none")->Iterations(61);

}  // namespace
}  // namespace qtree::bench
