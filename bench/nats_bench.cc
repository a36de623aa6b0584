// Events through a real nats-server on this machine. Each trial has a new one.

#include <benchmark/benchmark.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <ctime>
#include <optional>
#include <span>
#include <string>
#include <thread>
#include <vector>

#include "harness.h"
#include "nats/forwarder.h"
#include "nats/nats_server.h"
#include "nats/publisher.h"
#include "nats/raw_stream.h"
#include "nats/relay.h"
#include "nats/stream_reader.h"
#include "qtree/checker.h"
#include "qtree/ring.h"
#include "shm/fixtures.h"
#include "workloads.h"

namespace qtree::bench {
namespace {

constexpr std::uint64_t kStreamEvents = 2'000'000;

template <typename Workload>
std::vector<Event> StreamOf(std::uint64_t count = kStreamEvents) {
  std::vector<Event> events;
  std::uint64_t steps = 0;
  Advance<Workload>(steps, count, [&](const Event& event) { events.push_back(event); });
  return events;
}

// Reads a partition of the stream, and checks it unless told only to count.
class StreamChecker final : private internal::EventSink {
 public:
  explicit StreamChecker(const nats::Broker& broker, nats::Partition share = {}, bool checks = true)
      : checks_(checks), receiver_(Protocol::kRaft, share, *this), reader_(broker, receiver_) {}

  void Read(std::uint64_t events) {
    while (events_ < events) reader_.Poll();
  }
  Report Finish() {
    reader_.Drain();
    reader_.Finish();
    return checker_.Finish();
  }

 private:
  void Start(Protocol /*protocol*/) override {}
  SourceId Source(std::string_view name) override { return checker_.Source(name); }
  void Accept(std::span<const Event> batch) override {
    if (checks_) checker_.Check(batch);
    events_ += batch.size();
  }
  void NoteLost(std::uint64_t count) override {
    checker_.NoteLost(count);
    events_ += count;
  }
  void MarkPartial() override { checker_.MarkPartial(); }
  void Warn(std::string_view /*message*/) override {}

  const bool checks_;
  Checker checker_{{.protocol = Protocol::kRaft, .complete = true}};
  std::uint64_t events_ = 0;
  nats::Receiver receiver_;
  nats::StreamReader reader_;
};

void InBatches(std::span<const Event> events, std::size_t batch_events, auto take) {
  for (std::size_t done = 0; done < events.size(); done += batch_events) {
    take(events.subspan(done, std::min(batch_events, events.size() - done)));
  }
}

// As `qtree emit` does, with a file that takes no time to read. With a limit, it waits for the
// broker as a forwarder's producer does.
void EmitAll(nats::Publisher& publisher, std::span<const Event> events,
             std::optional<std::size_t> max_unstored = {}) {
  publisher.Start(Protocol::kRaft);
  InBatches(events, 512, [&](std::span<const Event> batch) {
    while (max_unstored && publisher.undelivered_events() + batch.size() > *max_unstored)
      std::this_thread::sleep_for(std::chrono::microseconds(100));
    publisher.Accept(batch);
  });
  publisher.Close();
}

double EmitRate(benchmark::State& state, std::span<const Event> events,
                std::optional<std::size_t> max_unstored = {}) {
  const test::NatsServer server;
  const nats::Broker broker(server.settings());
  nats::Publisher publisher(broker);
  StreamChecker checker(broker);
  std::jthread emitting;
  const double seconds = Seconds([&] {
    emitting = std::jthread([&] { EmitAll(publisher, events, max_unstored); });
    checker.Read(events.size());
  });
  emitting.join();
  RequireSafe(state, checker.Finish());
  return static_cast<double>(events.size()) / seconds;
}

nats::Settings Through(const test::Relay& relay, nats::Settings settings) {
  settings.url = relay.url();
  return settings;
}

// A producer fills a ring of the default size, and waits when it is full.
double ForwardRate(benchmark::State& state, std::span<const Event> events,
                   std::optional<std::chrono::milliseconds> delay = {}) {
  const test::NatsServer server;
  const test::Relay relay(server.port(), delay.value_or(std::chrono::milliseconds(0)));
  const nats::Broker direct(server.settings());
  const nats::Broker upstream(delay ? Through(relay, server.settings()) : server.settings());
  const test::ShmName host;
  std::optional<RingProducer> ring(
      std::in_place,
      RingOptions{.name = host.get(), .when_full = WhenFull::kWait, .patience = test::kPatience});
  nats::Forwarder forwarder(upstream, host.get(), Protocol::kRaft);
  StreamChecker checker(direct);
  std::atomic<bool> stop = false;
  std::jthread forwarding;
  std::jthread producing;
  const double seconds = Seconds([&] {
    forwarding = std::jthread([&] { forwarder.Run(stop); });
    producing = std::jthread(
        [&] { InBatches(events, 512, [&](std::span<const Event> batch) { ring->Emit(batch); }); });
    checker.Read(events.size());
  });
  producing.join();
  ring.reset();
  stop = true;
  forwarding.join();
  RequireSafe(state, checker.Finish());
  return static_cast<double>(events.size()) / seconds;
}

void ForwardVsEmit(benchmark::State& state) {
  const std::vector<Event> events = StreamOf<SteadyRaft>();
  PublishRatio(state, "forward_vs_emit",
               Compare(
                   state, [&] { return ForwardRate(state, events); },
                   [&] { return EmitRate(state, events); }));
}
BENCHMARK(ForwardVsEmit)->Name("ratio/forward_vs_emit")->Iterations(9);

void ForwardFloor(benchmark::State& state) {
  const std::vector<Event> events = StreamOf<SteadyRaft>();
  PublishRatio(state, "floor",
               Compare(
                   state, [&] { return EmitRate(state, events, RingOptions().capacity_events); },
                   [&] { return EmitRate(state, events); }));
}
BENCHMARK(ForwardFloor)->Name("floor/emit_within_a_ring")->Iterations(9);

void NatsManyGroupsVsOne(benchmark::State& state) {
  const std::vector<Event> many = StreamOf<RaftGroups<1000>>();
  const std::vector<Event> one = StreamOf<SteadyRaft>();
  PublishRatio(state, "nats_many_groups_vs_one",
               Compare(
                   state, [&] { return ForwardRate(state, many); },
                   [&] { return ForwardRate(state, one); }));
}
BENCHMARK(NatsManyGroupsVsOne)->Name("ratio/nats_many_groups_vs_one")->Iterations(9);

// Both go through the relay, whose own work is thus not put down to the delay.
template <typename Workload>
void DelayedVsNear(benchmark::State& state) {
  const std::vector<Event> events = StreamOf<Workload>();
  const auto delayed_by = [&](int milliseconds) {
    return [&, milliseconds] {
      return ForwardRate(state, events, std::chrono::milliseconds(milliseconds));
    };
  };
  PublishRatio(state, "delayed_vs_near", Compare(state, delayed_by(1), delayed_by(0)));
}
BENCHMARK(DelayedVsNear<SteadyRaft>)->Name("nats/forward_1ms_away")->Iterations(5);
BENCHMARK(DelayedVsNear<RaftGroups<1000>>)
    ->Name("nats/forward_1ms_away/1000_groups")
    ->Iterations(5);

// The largest share of the bytes that one of four partitions gets over its socket.
void PartitionBytes(benchmark::State& state) {
  const test::NatsServer server;
  const nats::Broker direct(server.settings());
  nats::Publisher publisher(direct);
  EmitAll(publisher, StreamOf<RaftGroups<1000>>());
  const auto bytes_of = [&](nats::Partition share) {
    const test::Relay relay(server.port());
    const nats::Broker broker(Through(relay, server.settings()));
    RequireSafe(state, StreamChecker(broker, share).Finish());
    return static_cast<double>(relay.bytes_to_clients());
  };
  while (state.KeepRunning()) {
    const double largest =
        std::max({bytes_of({0, 4}), bytes_of({1, 4}), bytes_of({2, 4}), bytes_of({3, 4})});
    state.counters["share"] = largest / bytes_of({});
  }
}
BENCHMARK(PartitionBytes)->Name("nats/largest_of_four_partitions")->Iterations(1);

double CpuSeconds(pid_t process) {
  clockid_t clock = 0;
  timespec time = {};
  if (clock_getcpuclockid(process, &clock) == 0) clock_gettime(clock, &time);
  return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) / 1e9;
}

// The processor time of each stage, with `state.range(0)` events in a message on average. These are
// of 1,000 groups, as on one host of a large store.
void CostsOfAMessage(benchmark::State& state) {
  const auto round_events = static_cast<std::size_t>(state.range(0)) * nats::kShards;
  const std::vector<Event> events =
      StreamOf<RaftGroups<1000>>(std::min(round_events * 1000, 2 * kStreamEvents));
  while (state.KeepRunning()) {
    const test::NatsServer server;
    const nats::Broker broker(server.settings());
    nats::Publisher publisher(broker, {});
    StreamChecker reader(broker, {}, /*checks=*/false);
    const auto spend = [&](auto work) {
      const double ours = CpuSeconds(getpid());
      const double brokers = CpuSeconds(server.pid());
      work();
      return std::pair(CpuSeconds(getpid()) - ours, CpuSeconds(server.pid()) - brokers);
    };
    const auto [publishing, storing] = spend([&] {
      publisher.Start(Protocol::kRaft);
      InBatches(events, round_events, [&](std::span<const Event> round) {
        publisher.Publish(round, /*reset_id=*/0);
        publisher.Flush(test::kPatience);
      });
    });
    const auto [receiving, delivering] = spend([&] { reader.Read(events.size()); });

    const std::vector<std::string> messages = test::ReadRaw(broker);
    double bytes = 0;
    for (const std::string& message : messages) bytes += static_cast<double>(message.size());
    const auto count = static_cast<double>(messages.size());
    state.counters["events"] = static_cast<double>(events.size()) / count;
    state.counters["bytes"] = bytes / count;
    state.counters["publish us"] = publishing / count * 1e6;
    state.counters["store us"] = storing / count * 1e6;
    state.counters["deliver us"] = delivering / count * 1e6;
    state.counters["receive us"] = receiving / count * 1e6;
  }
}
BENCHMARK(CostsOfAMessage)->Name("nats/costs_of_a_message")->Arg(2)->Arg(1024)->Iterations(1);

}  // namespace
}  // namespace qtree::bench
