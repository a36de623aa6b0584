// From Emit to a checked event, across threads.

#include <atomic>
#include <ctime>
#include <thread>
#include <vector>

#include "floor.h"
#include "harness.h"
#include "qtree/monitor.h"
#include "runtime/lane.h"
#include "runtime/polling.h"
#include "workloads.h"

namespace qtree::bench {
namespace {

// A producer with nothing but its lane.
struct LaneEmitter {
  void Emit(const Event& event) { Push(internal::Pack(event, 1)); }
  [[gnu::flatten]] bool EmitRange(internal::Range range) {
    for (std::size_t count = 0; !range.empty(); range = range.Without(count)) {
      count = lane.TryPush(range);
      if (count != 0) continue;
      Push(range.front());
      count = 1;
    }
    return true;
  }
  void Push(const internal::PackedEvent& event) {
    while (!lane.TryPush(event)) std::this_thread::yield();
  }

  internal::Lane& lane;
};

}  // namespace
}  // namespace qtree::bench

template <>
inline constexpr bool qtree::internal::kTakesRanges<qtree::bench::LaneEmitter> = true;

namespace qtree::bench {
namespace {

constexpr std::uint64_t kTrialEvents = 1 << 22;

// The queue does not reveal its slots, but the move constructor runs in one.
struct alignas(64) BareSlot {
  BareSlot() = default;
  explicit BareSlot(const internal::PackedEvent& from) noexcept : packed(from) {}
  BareSlot(BareSlot&& other) noexcept : packed(other.packed) {
    internal::PrefetchForWrite(this, internal::Pen::kWriteAheadBytes);
  }
  BareSlot& operator=(BareSlot&&) = default;

  internal::PackedEvent packed;
};

// concurrentqueue with nothing behind it, an inlined enqueue for each event, and the monitor's
// tuning: the same blocks, capacity, alignment, prefetching, batch size and polling.
class BareQueue {
 public:
  template <typename Workload>
  void Push(std::uint64_t events) {
    Advance<Workload>(step_, events, [&](const Event& event) {
      const internal::PackedEvent packed = internal::Pack(event, 1);
      while (!queue_.try_enqueue(token_, BareSlot(packed))) std::this_thread::yield();
    });
  }

  // Runs `produce` while another thread takes `events` events out.
  template <typename Produce>
  void WhileDraining(std::uint64_t events, Produce&& produce) {
    drained_ = 0;
    const std::jthread consumer([this, events] {
      std::vector<BareSlot> batch(internal::kBatchEvents);
      for (std::uint64_t done = 0; done < events;) {
        const std::size_t count =
            queue_.try_dequeue_bulk_from_producer(token_, batch.data(), batch.size());
        benchmark::DoNotOptimize(batch.data());
        benchmark::ClobberMemory();
        drained_.store(done += count, std::memory_order_relaxed);
        if (count < batch.size()) internal::PauseBetweenPolls();
      }
    });
    produce();
  }

  template <typename Workload>
  double Rate() {
    return kTrialEvents /
           Seconds([&] { WhileDraining(kTrialEvents, [&] { Push<Workload>(kTrialEvents); }); });
  }

  std::uint64_t drained() const { return drained_.load(std::memory_order_relaxed); }

 private:
  moodycamel::ConcurrentQueue<BareSlot, internal::LaneTraits> queue_{
      Options().queue_capacity_events};
  moodycamel::ProducerToken token_{queue_};
  std::uint64_t step_ = 0;
  alignas(64) std::atomic<std::uint64_t> drained_ = 0;
};

// One producer and one worker, used until the budget is full.
template <typename Workload>
struct WarmMonitor {
  WarmMonitor() {
    while (!IsFull(monitor.counters())) Emit(1 << 20);
    Emit(1 << 22);
    monitor.Flush();
  }

  void Emit(std::uint64_t events) {
    Advance<Workload>(step, events, [&](const Event& event) { producer.Emit(event); });
  }

  Monitor monitor{{.protocol = Workload::kProtocol, .complete = true}};
  Producer producer = monitor.NewProducer("n1");
  std::uint64_t step = 0;
};

template <typename Workload>
struct Race {
  double Monitored() {
    return kTrialEvents / Seconds([&] {
             warm.Emit(kTrialEvents);
             warm.monitor.Flush();
           });
  }
  Pair pair() {
    return {[this] { return Monitored(); }, [this] { return queue.Rate<Workload>(); }};
  }

  BareQueue queue;
  WarmMonitor<Workload> warm;
};

void PipelineVsQueue(benchmark::State& state) {
  Race<SteadyRaft> raft;
  Race<SteadyMultiPaxos> paxos;
  PublishWorseRatio(state, "pipeline_vs_queue", raft.pair(), paxos.pair());
  RequireSafe(state, raft.warm.monitor.Finish());
  RequireSafe(state, paxos.warm.monitor.Finish());
}
BENCHMARK(PipelineVsQueue)->Name("ratio/pipeline_vs_queue")->Iterations(31);

void BatchPipelineVsQueue(benchmark::State& state) {
  Race<SteadyRaft> race;
  const Trial batches = [&] {
    std::uint64_t events = 0;
    const double seconds = Seconds([&] {
      events = AdvanceInBatches(race.warm.step, kTrialEvents, race.warm.producer);
      race.warm.monitor.Flush();
    });
    return static_cast<double>(events) / seconds;
  };
  // Until single events have left the budget.
  AdvanceInBatches(race.warm.step, Options().memory_bytes / 8, race.warm.producer);
  PublishRatio(state, "batch_pipeline_vs_queue", Compare(state, batches, race.pair().baseline));
  RequireSafe(state, race.warm.monitor.Finish());
}
BENCHMARK(BatchPipelineVsQueue)->Name("ratio/batch_pipeline_vs_queue")->Iterations(31);

// The monitor's own lane, with the least of checkers behind it.
void PipelineFloor(benchmark::State& state) {
  internal::Doorbell doorbell;
  internal::Lane lane(Options().queue_capacity_events, doorbell);
  OneStreamChecker checker;
  std::uint64_t step = 0;
  const auto consume = [&] {
    for (std::uint64_t done = 0; done < kTrialEvents;) {
      const std::size_t count = lane.Pop(
          internal::kBatchEvents, [&](std::span<const Event> events) { checker.Check(events); });
      done += count;
      if (count < internal::kBatchEvents) internal::PauseBetweenPolls();
    }
  };
  const Trial checked = [&] {
    return kTrialEvents / Seconds([&] {
             const std::jthread consumer(consume);
             Advance<SteadyRaft>(step, kTrialEvents,
                                 [&](const Event& event) { LaneEmitter{lane}.Emit(event); });
           });
  };
  BareQueue queue;
  PublishRatio(state, "floor", Compare(state, checked, [&] { return queue.Rate<SteadyRaft>(); }));
  if (!checker.accepted_all()) state.SkipWithError("an event was refused");
}
BENCHMARK(PipelineFloor)->Name("floor/pipeline_with_one_stream_checker")->Iterations(31);

void BatchPipelineFloor(benchmark::State& state) {
  internal::Doorbell doorbell;
  internal::Lane lane(Options().queue_capacity_events, doorbell);
  LaneEmitter emitter = {lane};
  alignas(128) SlotChecker<Protocol::kRaft> checker;  // Apart from what the producer writes.
  alignas(128) std::uint64_t entries = 0;
  const auto consume = [&](const std::stop_token& stop) {
    while (!stop.stop_requested() || lane.size() != 0) {
      if (lane.Pop(internal::kBatchEvents, [&](const auto& events) { checker.Check(events); }) <
          internal::kBatchEvents) {
        internal::PauseBetweenPolls();
      }
    }
  };
  const Trial checked = [&] {
    std::uint64_t events = 0;
    const double seconds = Seconds([&] {
      const std::jthread consumer(consume);
      events = AdvanceInBatches(entries, kTrialEvents, emitter);
    });
    return static_cast<double>(events) / seconds;
  };
  BareQueue queue;
  PublishRatio(state, "floor", Compare(state, checked, [&] { return queue.Rate<SteadyRaft>(); }));
}
BENCHMARK(BatchPipelineFloor)->Name("floor/batch_pipeline")->Iterations(31);

// In bursts that fit the queue, so that the time is the producer's own and not a wait for room.
void EmitCostVsEnqueue(benchmark::State& state) {
  const std::uint64_t burst_events = Options().queue_capacity_events / 2;
  const auto in_bursts = [&](auto emit_burst, auto drained) {
    const std::uint64_t start = drained();
    double seconds = 0;
    for (std::uint64_t done = burst_events; done <= kTrialEvents; done += burst_events) {
      seconds += Seconds(emit_burst);
      while (drained() < start + done) internal::PauseBetweenPolls();
    }
    return kTrialEvents / seconds;
  };
  Race<SteadyRaft> race;
  const Trial emit = [&] {
    return in_bursts([&] { race.warm.Emit(burst_events); },
                     [&] { return race.warm.monitor.counters().events; });
  };
  const Trial enqueue = [&] {
    double rate = 0;
    race.queue.WhileDraining(kTrialEvents, [&] {
      rate = in_bursts([&] { race.queue.Push<SteadyRaft>(burst_events); },
                       [&] { return race.queue.drained(); });
    });
    return rate;
  };
  Comparison comparison = Compare(state, emit, enqueue);
  comparison.ratio = 1 / comparison.ratio;  // Of times, not rates.
  PublishRatio(state, "emit_cost_vs_enqueue", comparison);
  RequireSafe(state, race.warm.monitor.Finish());
}
BENCHMARK(EmitCostVsEnqueue)->Name("ratio/emit_cost_vs_enqueue")->Iterations(31);

// Each producer leads a Multi-Paxos group of its own.
void Threads(benchmark::State& state) {
  const auto producers = static_cast<std::uint64_t>(state.range(0));
  Monitor monitor({.protocol = Protocol::kMultiPaxos,
                   .complete = true,
                   .workers = static_cast<std::size_t>(state.range(1))});
  std::vector<std::uint64_t> steps(producers);
  const auto produce = [&](std::uint64_t group) {
    Producer producer = monitor.NewProducer();
    Advance<SteadyMultiPaxos>(steps[group], 2 * kTrialEvents / producers,
                              [&](const Event& event) { producer.Emit(event.InGroup(group)); });
  };
  PublishRate(state, [&] {
    return 2 * kTrialEvents / Seconds([&] {
             std::vector<std::jthread> threads;
             threads.reserve(producers);
             for (std::uint64_t group = 0; group < producers; ++group) {
               threads.emplace_back(produce, group);
             }
             threads.clear();
             monitor.Flush();
           });
  });
  RequireSafe(state, monitor.Finish());
}
BENCHMARK(Threads)
    ->Name("threads")
    ->ArgNames({"producers", "workers"})
    ->ArgsProduct({{1, 2, 4, 8, 16}, {1, 2, 4}})
    ->Iterations(5);

// At a million events a second. Each sample includes one reading of the clock.
void EmitLatency(benchmark::State& state) {
  WarmMonitor<SteadyRaft> warm;
  std::vector<double> emits;
  std::vector<double> clock_readings;
  emits.reserve(1'000'000);
  clock_readings.reserve(1'000'000);
  while (state.KeepRunning()) {
    auto due = std::chrono::steady_clock::now();
    Advance<SteadyRaft>(warm.step, 1'000'000, [&](const Event& event) {
      due += std::chrono::microseconds(1);
      while (std::chrono::steady_clock::now() < due) {
      }
      emits.push_back(1e9 * Seconds([&] { warm.producer.Emit(event); }));
      clock_readings.push_back(1e9 * Seconds([] {}));
    });
  }
  state.counters["p50"] = Quantile(emits, 0.5);
  state.counters["p99"] = Quantile(emits, 0.99);
  state.counters["p99.9"] = Quantile(emits, 0.999);
  state.counters["clock"] = Quantile(clock_readings, 0.5);
  RequireSafe(state, warm.monitor.Finish());
}
BENCHMARK(EmitLatency)->Name("emit_nanoseconds")->Iterations(1);

void IdleCpu(benchmark::State& state) {
  Monitor monitor({.protocol = Protocol::kRaft, .on_violation = [](const Violation&) {}});
  Producer producer = monitor.NewProducer();
  SteadyRaft::Step(1, [&](const Event& event) { producer.Emit(event); });
  while (state.KeepRunning()) {
    const std::clock_t before = std::clock();
    const double seconds = Seconds([] { std::this_thread::sleep_for(std::chrono::seconds(3)); });
    state.counters["percent of a core"] =
        100 * static_cast<double>(std::clock() - before) / CLOCKS_PER_SEC / seconds;
  }
}
BENCHMARK(IdleCpu)->Name("idle_cpu")->Iterations(1);

}  // namespace
}  // namespace qtree::bench
