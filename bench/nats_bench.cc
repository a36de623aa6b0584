// Events through a real nats-server on this machine, beside plain publishing of the same bytes.

#include <benchmark/benchmark.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <thread>
#include <vector>

#include "harness.h"
#include "nats/nats_server.h"
#include "nats/publisher.h"
#include "nats/raw_stream.h"
#include "nats/stream_reader.h"
#include "qtree/checker.h"
#include "workloads.h"

namespace qtree::bench {
namespace {

enum class Route : std::uint8_t {
  kStored,     // As `qtree emit` publishes, until the broker has stored it all.
  kChecked,    // The same, until a checker has read and checked it all.
  kForwarded,  // The same, but as `qtree forward` publishes: each batch waits to be stored.
};

struct StreamChecker final : internal::EventSink {
  void Start(Protocol /*protocol*/) override {}
  SourceId Source(std::string_view name) override { return checker.Source(name); }
  void Accept(std::span<const Event> batch) override {
    checker.Check(batch);
    events += batch.size();
  }
  void NoteLost(std::uint64_t count) override {
    checker.NoteLost(count);
    events += count;
  }
  void MarkPartial() override { checker.MarkPartial(); }
  void Warn(std::string_view /*message*/) override {}

  Checker checker{{.protocol = Protocol::kRaft, .complete = true}};
  std::uint64_t events = 0;
};

void PublishAll(nats::Publisher& publisher, std::span<const Event> events, Route route) {
  // The sizes of a ring's batches and a file's.
  const std::size_t batch_events = route == Route::kForwarded ? 256 : 512;
  publisher.Start(Protocol::kRaft);
  while (!events.empty()) {
    const std::size_t count = std::min(batch_events, events.size());
    publisher.Accept(events.first(count));
    events = events.subspan(count);
    if (route == Route::kForwarded) publisher.Flush(test::kPatience);
  }
  publisher.Close();
}

double RateThrough(benchmark::State& state, const nats::Broker& broker,
                   std::span<const Event> events, Route route) {
  nats::Publisher publisher(broker);
  StreamChecker sink;
  nats::Receiver receiver(Protocol::kRaft, {}, sink);
  nats::StreamReader reader(broker, receiver);
  const double seconds = Seconds([&] {
    const std::jthread publishing([&] { PublishAll(publisher, events, route); });
    while (route != Route::kStored && sink.events < events.size()) reader.Poll();
  });
  reader.Finish();
  RequireSafe(state, sink.checker.Finish());
  return static_cast<double>(events.size()) / seconds;
}

// To a subject that nothing stores, until the broker has read it all.
void PublishPlain(nats::Connection& connection, const std::vector<std::string>& messages) {
  for (const std::string& message : messages) connection.link().Send("qtree-plain", "", message);
  connection.Survey();
}

template <typename Workload, Route kRoute, std::uint64_t kSteps>
void JetStreamVsPlain(benchmark::State& state) {
  std::vector<Event> events;
  for (std::uint64_t step = 1; step <= kSteps; ++step) {
    Workload::Step(step, [&](const Event& event) { events.push_back(event); });
  }
  const test::NatsServer server;
  const nats::Broker first(server.settings());
  RateThrough(state, first, events, kRoute);
  const std::vector<std::string> letters = test::ReadRaw(first);
  nats::Connection plain(first);

  int trial = 0;
  const Comparison comparison = Compare(
      state,
      [&] {
        const nats::Broker fresh(server.settings("trial" + std::to_string(++trial)));
        return RateThrough(state, fresh, events, kRoute);
      },
      [&] {
        return static_cast<double>(events.size()) / Seconds([&] { PublishPlain(plain, letters); });
      });
  PublishRatio(state, "jetstream_vs_plain", comparison);
  double bytes = 0;
  for (const std::string& letter : letters) bytes += static_cast<double>(letter.size());
  state.counters["bytes/event"] = bytes / static_cast<double>(events.size());
}
BENCHMARK(JetStreamVsPlain<SteadyRaft, Route::kStored, 500'000>)
    ->Name("nats/emit_to_stored")
    ->Iterations(7);
BENCHMARK(JetStreamVsPlain<SteadyRaft, Route::kChecked, 500'000>)
    ->Name("nats/emit_to_checked")
    ->Iterations(7);
BENCHMARK(JetStreamVsPlain<SteadyRaft, Route::kForwarded, 250'000>)
    ->Name("nats/forward_to_checked")
    ->Iterations(7);
BENCHMARK(JetStreamVsPlain<RaftGroups<1000>, Route::kForwarded, 25'000>)
    ->Name("nats/forward_to_checked/1000_groups")
    ->Iterations(7);

}  // namespace
}  // namespace qtree::bench
