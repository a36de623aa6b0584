// What --metrics costs the sidecar's thread: from a full ring to checked events, with the port and
// without it; and the pause that a request causes.

#include <unistd.h>

#include <chrono>
#include <future>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "harness.h"
#include "live/status/port.h"
#include "qtree/ring.h"
#include "shapes.h"
#include "shm/ring_set.h"

namespace qtree::bench {
namespace {

template <typename Shape>
class PortRig final : private internal::EventSink {
 public:
  explicit PortRig(bool with_port)
      : name_("bench-" + std::to_string(getpid()) + (with_port ? "-on" : "-off")),
        rings_(name_, Shape::kProtocol, *this),
        producer_(RingOptions{.name = name_}) {
    if (with_port) engine_.StartWatch();
    if (with_port) port_.emplace("0", live::Subject{name_, Shape::kProtocol}, engine_, album_);
    for (const char* replica : {"n1", "n2", "n3"}) producer_->Source(replica);
  }

  double Rate() {
    std::uint64_t events = 0;
    double seconds = 0;
    while (events < (1 << 20)) {
      batch_.clear();
      while (batch_.size() < 4096) shape_.Next(batch_, dice_);
      producer_->Emit(batch_);
      events += batch_.size();
      seconds += Seconds([&] {
        rings_.Drain();
        KeepUp();
      });
    }
    return static_cast<double>(events) / seconds;
  }

  Report Finish() {
    batch_.clear();
    shape_.Level(batch_);
    producer_->Emit(batch_);
    producer_.reset();
    rings_.Drain();
    rings_.Close();
    return engine_.Finish();
  }

 private:
  void KeepUp() {
    const live::Instant now = std::chrono::steady_clock::now();
    if (!port_ || now < next_upkeep_) return;
    next_upkeep_ = now + std::chrono::milliseconds(50);
    port_->KeepUp({.counters = engine_.counters(), .input = {}}, now);
  }

  void Start(Protocol /*protocol*/) override {}
  SourceId Source(std::string_view name) override { return engine_.collector().Source(name); }
  void Accept(std::span<const Event> events) override {
    if (port_) album_.Accept(events);
    if (port_) port_->Accept(events);
    engine_.Check(events);
  }
  void NoteLost(std::uint64_t events) override { engine_.collector().NoteLost(events); }
  void MarkPartial() override {}
  void Warn(std::string_view /*message*/) override {}

  const std::string name_;
  internal::LocalEngine engine_{{.protocol = Shape::kProtocol}};
  trees::Album album_{std::size_t{1} << 15};
  std::optional<live::StatusPort> port_;
  shm::RingSet rings_;
  std::optional<RingProducer> producer_;
  live::Instant next_upkeep_;
  Shape shape_;
  Dice dice_;
  Batch batch_;
};

template <typename Shape>
void PortOnVsOff(benchmark::State& state) {
  PortRig<Shape> on(true);
  PortRig<Shape> off(false);
  PublishRatio(state, "port_on_vs_off",
               Compare(
                   state, [&] { return on.Rate(); }, [&] { return off.Rate(); }));
  RequireSafe(state, on.Finish());
  RequireSafe(state, off.Finish());
}
BENCHMARK(PortOnVsOff<Cluster<RaftLeader>>)->Name("status_port/raft_leader")->Iterations(41);
BENCHMARK(PortOnVsOff<Cluster<Raft<>>>)->Name("status_port/raft_bursts")->Iterations(41);
BENCHMARK(PortOnVsOff<Fleet<Cluster<Raft<>, Pace{.max_burst = 4, .max_lead = 8}>, 1000>>)
    ->Name("status_port/1000_groups_of_three")
    ->Iterations(21);

// Each group has an event that waits, which is the dearest kind.
void PageOfManyGroups(benchmark::State& state) {
  internal::LocalEngine engine({.protocol = Protocol::kRaft});
  const trees::Album album;
  live::StatusPort port("0", {"bench", Protocol::kRaft}, engine, album);
  for (std::uint64_t group = 1; group <= 100'000; ++group) {
    engine.Check(std::array{Event::Commit({1, 1}).InGroup(Noise(group))});
  }
  const auto keep_up = [&] {
    port.KeepUp({.counters = engine.counters(), .input = {}}, std::chrono::steady_clock::now());
  };
  std::vector<double> pauses;
  std::vector<double> replies;
  while (state.KeepRunning()) {
    std::this_thread::sleep_for(std::chrono::seconds(2));  // As between two refreshes.
    keep_up();
    auto reply = std::async(std::launch::async, [&] {
      return Seconds([&] { live::HttpGet(port.address(), "/", std::chrono::seconds(60)); });
    });
    double pause = 0;
    while (reply.wait_for(std::chrono::milliseconds(50)) != std::future_status::ready) {
      pause = std::max(pause, Seconds(keep_up));
    }
    pauses.push_back(1e3 * pause);
    replies.push_back(1e3 * reply.get());
  }
  state.counters["ms of pause"] = Quantile(pauses, 0.5);
  state.counters["ms to reply"] = Quantile(replies, 0.5);
}
BENCHMARK(PageOfManyGroups)->Name("status_port/page_of_100000_groups")->Iterations(3);

}  // namespace
}  // namespace qtree::bench
