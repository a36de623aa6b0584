// From Emit, through a ring in shared memory, to a checked event. The sidecar's loop runs on a
// thread here, with a mapping of its own, as it would in another process.

#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstring>
#include <ctime>
#include <functional>
#include <optional>
#include <thread>
#include <vector>

#include "floor.h"
#include "harness.h"
#include "qtree/internal/packed_event.h"
#include "qtree/internal/prefetch.h"
#include "qtree/ring.h"
#include "runtime/engine.h"
#include "shm/pacer.h"
#include "shm/ring_set.h"
#include "workloads.h"

namespace qtree::bench {
namespace {

constexpr std::uint64_t kRingTrialEvents = 1 << 21;

// A single-producer ring with nothing behind it: cached positions, an inlined push and no
// checksums. It has the same capacity, prefetching, batches and naps; one that spins is far slower
// on a busy machine.
class BareRing {
 public:
  // `use` gets each batch once it has been copied out.
  template <typename Workload, typename Use>
  double Rate(Use use) {
    return kRingTrialEvents / Seconds([&] {
             const std::jthread consumer([&] { Take(kRingTrialEvents, use); });
             Advance<Workload>(steps_, kRingTrialEvents,
                               [this](const Event& event) { Push(event); });
           });
  }
  template <typename Workload>
  double Rate() {
    return Rate<Workload>([](std::span<const Event> events) {
      benchmark::DoNotOptimize(events.data());
      benchmark::ClobberMemory();
    });
  }

 private:
  void Push(const Event& event) {
    while (next_ == limit_) {
      limit_ = released_.load(std::memory_order_acquire) + kCapacity;
      if (next_ == limit_) std::this_thread::sleep_for(std::chrono::microseconds(20));
    }
    internal::PrefetchForWrite(&slots_[(next_ + 16) % kCapacity]);
    slots_[next_ % kCapacity].event = internal::Pack(event, 1);
    published_.store(++next_, std::memory_order_release);
  }

  template <typename Use>
  void Take(std::uint64_t events, Use use) {
    alignas(64) std::array<Event, shm::Gate::kBatchEvents> batch;
    shm::Pacer pacer;
    std::uint64_t next = released_.load(std::memory_order_relaxed);
    for (const std::uint64_t end = next + events; next < end;) {
      const std::uint64_t published = published_.load(std::memory_order_acquire);
      const std::uint64_t available = published - next;
      while (next < published) {
        const std::uint64_t count =
            std::min({published - next, batch.size(), kCapacity - next % kCapacity});
        std::memcpy(static_cast<void*>(batch.data()), &slots_[next % kCapacity],
                    count * sizeof(Line));
        use(std::span<const Event>(batch.data(), count));
        released_.store(next += count, std::memory_order_release);
      }
      if (next < end) pacer.Rest(available, 0);
    }
  }

  static constexpr std::uint64_t kCapacity = 65536;
  struct alignas(64) Line {
    internal::PackedEvent event;
  };

  std::vector<Line> slots_ = std::vector<Line>(kCapacity);
  alignas(128) std::uint64_t next_ = 0;
  std::uint64_t limit_ = kCapacity;
  std::uint64_t steps_ = 0;
  alignas(128) std::atomic<std::uint64_t> published_ = 0;
  alignas(128) std::atomic<std::uint64_t> released_ = 0;
};

// One producer, and the rings and checker of `qtree monitor`.
class RingRig final : private internal::EventSink {
 public:
  // Where events go instead of the checker, if it is set.
  struct StandIn {
    std::function<void(std::span<const Event>)> check;
    std::function<void(const internal::Range&)> check_range;
  };

  explicit RingRig(Options options, StandIn stand_in = {nullptr, nullptr})
      : stand_in_(std::move(stand_in)),
        name_("bench-" + std::to_string(getpid()) + "-" + std::string(Name(options.protocol))),
        rings_(name_, options.protocol, *this),
        checker_(std::move(options)),
        producer_(RingOptions{.name = name_, .source = "n1", .when_full = WhenFull::kWait}) {
    rings_.Poll();
  }

  // Runs `produce` while another thread checks, and returns once all its events are checked.
  template <typename Produce>
  void WhileChecking(Produce&& produce) {
    const std::jthread sidecar([this](const std::stop_token& stop) {
      for (shm::Pacer pacer; !stop.stop_requested();) {
        const std::size_t delivered = rings_.Poll();
        pacer.Rest(delivered, rings_.stats().backlog_events);
      }
      rings_.Drain();
    });
    produce(*producer_);
  }

  template <typename Workload>
  double Rate() {
    return kRingTrialEvents / Seconds([&] {
             WhileChecking([&](RingProducer& ring) {
               Advance<Workload>(steps_, kRingTrialEvents,
                                 [&](const Event& event) { ring.Emit(event); });
             });
           });
  }

  double BatchRate() {
    std::uint64_t events = 0;
    const double seconds = Seconds([&] {
      WhileChecking(
          [&](RingProducer& ring) { events = AdvanceInBatches(steps_, kRingTrialEvents, ring); });
    });
    return static_cast<double>(events) / seconds;
  }

  [[nodiscard]] Counters counters() { return checker_.counters(); }

  Report Finish() {
    producer_.reset();
    rings_.Drain();
    rings_.Close();
    return checker_.Finish();
  }

 private:
  void Start(Protocol /*protocol*/) override {}
  SourceId Source(std::string_view name) override { return checker_.collector().Source(name); }
  void Accept(std::span<const Event> events) override {
    stand_in_.check ? stand_in_.check(events) : checker_.Check(events);
  }
  void AcceptRange(const internal::Range& range) override {
    stand_in_.check_range ? stand_in_.check_range(range) : checker_.CheckRange(range);
  }
  void NoteLost(std::uint64_t events) override { checker_.collector().NoteLost(events); }
  void MarkPartial() override { checker_.collector().MarkPartial(); }
  void Warn(std::string_view /*message*/) override {}

  const StandIn stand_in_;
  const std::string name_;
  shm::RingSet rings_;
  internal::LocalEngine checker_;
  alignas(128) std::optional<RingProducer> producer_;
  std::uint64_t steps_ = 0;
};

template <typename Workload>
class RingRace {
 public:
  // Until the budget is full, as it is in a long run.
  RingRace() {
    while (!IsFull(rig_.counters())) rig_.Rate<Workload>();
  }

  Pair pair() {
    return {[this] { return rig_.Rate<Workload>(); }, [this] { return bare_.Rate<Workload>(); }};
  }
  Report Finish() { return rig_.Finish(); }

 private:
  BareRing bare_;
  RingRig rig_{{.protocol = Workload::kProtocol, .complete = true}};
};

void ShmVsRing(benchmark::State& state) {
  RingRace<SteadyRaft> raft;
  RingRace<SteadyMultiPaxos> paxos;
  PublishWorseRatio(state, "shm_vs_ring", raft.pair(), paxos.pair());
  RequireSafe(state, raft.Finish());
  RequireSafe(state, paxos.Finish());
}
BENCHMARK(ShmVsRing)->Name("ratio/shm_vs_ring")->Iterations(21);

void BatchShmVsRing(benchmark::State& state) {
  BareRing bare;
  RingRig rig({.protocol = Protocol::kRaft, .complete = true});
  while (!IsFull(rig.counters())) rig.BatchRate();
  PublishRatio(
      state, "batch_shm_vs_ring",
      Compare(
          state, [&] { return rig.BatchRate(); }, [&] { return bare.Rate<SteadyRaft>(); }));
  RequireSafe(state, rig.Finish());
}
BENCHMARK(BatchShmVsRing)->Name("ratio/batch_shm_vs_ring")->Iterations(21);

// The least of checkers behind a ring with no checksums, and behind a real one.
void BareRingFloor(benchmark::State& state) {
  BareRing checked;
  BareRing bare;
  OneStreamChecker checker;
  const auto check = [&](std::span<const Event> events) { checker.Check(events); };
  PublishRatio(state, "floor",
               Compare(
                   state, [&] { return checked.Rate<SteadyRaft>(check); },
                   [&] { return bare.Rate<SteadyRaft>(); }));
  if (!checker.accepted_all()) state.SkipWithError("an event was refused");
}
BENCHMARK(BareRingFloor)->Name("floor/bare_ring_with_one_stream_checker")->Iterations(21);

void RingFloor(benchmark::State& state) {
  OneStreamChecker checker;
  RingRig rig({.protocol = Protocol::kRaft},
              {[&](std::span<const Event> events) { checker.Check(events); }, nullptr});
  BareRing bare;
  PublishRatio(
      state, "floor",
      Compare(
          state, [&] { return rig.Rate<SteadyRaft>(); }, [&] { return bare.Rate<SteadyRaft>(); }));
  if (rig.Finish().counters.lost != 0 || !checker.accepted_all())
    state.SkipWithError("an event was lost or refused");
}
BENCHMARK(RingFloor)->Name("floor/ring_with_one_stream_checker")->Iterations(21);

void BatchRingFloor(benchmark::State& state) {
  SlotChecker<Protocol::kRaft> checker;
  const auto check = [&](const auto& events) { checker.Check(events); };
  RingRig rig({.protocol = Protocol::kRaft}, {check, check});
  BareRing bare;
  PublishRatio(
      state, "floor",
      Compare(
          state, [&] { return rig.BatchRate(); }, [&] { return bare.Rate<SteadyRaft>(); }));
  if (rig.Finish().counters.lost != 0) state.SkipWithError("an event was lost");
}
BENCHMARK(BatchRingFloor)->Name("floor/batch_shm")->Iterations(21);

// Times `samples` violations from Emit to the callback, running `between(ring)` before each.
template <typename Between>
void TimeAlarms(benchmark::State& state, std::uint64_t samples, Between between) {
  std::atomic<std::uint64_t> alarms = 0;
  std::chrono::steady_clock::time_point alarmed_at;
  RingRig rig({.protocol = Protocol::kRaft, .on_violation = [&](const Violation&) {
                 alarmed_at = std::chrono::steady_clock::now();
                 ++alarms;
               }});
  std::vector<double> microseconds;
  while (state.KeepRunning()) {
    rig.WhileChecking([&](RingProducer& ring) {
      for (std::uint64_t group = 1; group <= samples; ++group) {
        ring.Emit(Event::State({1, 1}, 1).InGroup(group));
        between(ring);
        const auto emitted_at = std::chrono::steady_clock::now();
        ring.Emit(Event::State({1, 1}, 2).InGroup(group));
        while (alarms < group) std::this_thread::yield();
        microseconds.push_back(1e6 *
                               std::chrono::duration<double>(alarmed_at - emitted_at).count());
      }
    });
  }
  state.counters["p50"] = Quantile(microseconds, 0.5);
  state.counters["p99"] = Quantile(microseconds, 0.99);
  if (rig.Finish().counters.violations != samples) state.SkipWithError("a false alarm");
}

// Among 100,000 other events a second. Uneven gaps keep it out of step with the polling.
void AlarmWhenBusy(benchmark::State& state) {
  std::uint64_t step = 0;
  TimeAlarms(state, 1000, [&](RingProducer& ring) {
    for (std::uint64_t left = 20 + Scramble(step) % 61; left > 0; --left) {
      const auto due = std::chrono::steady_clock::now() + std::chrono::microseconds(20);
      SteadyRaft::Step(++step, [&](const Event& event) { ring.Emit(event); });
      while (std::chrono::steady_clock::now() < due) {
      }
    }
  });
}
BENCHMARK(AlarmWhenBusy)->Name("shm_alarm_microseconds/busy")->Iterations(1);

// After a silence long enough for the polling to be at its slowest.
void AlarmWhenIdle(benchmark::State& state) {
  std::uint64_t sample = 0;
  TimeAlarms(state, 100, [&](RingProducer&) {
    std::this_thread::sleep_for(std::chrono::microseconds(60'000 + Scramble(++sample) % 16'001));
  });
}
BENCHMARK(AlarmWhenIdle)->Name("shm_alarm_microseconds/idle")->Iterations(1);

void SidecarIdleCpu(benchmark::State& state) {
  RingRig rig({.protocol = Protocol::kRaft});
  while (state.KeepRunning()) {
    rig.WhileChecking([&](RingProducer& ring) {
      SteadyRaft::Step(1, [&](const Event& event) { ring.Emit(event); });
      const std::clock_t before = std::clock();
      const double seconds = Seconds([] { std::this_thread::sleep_for(std::chrono::seconds(3)); });
      state.counters["percent of a core"] =
          100 * static_cast<double>(std::clock() - before) / CLOCKS_PER_SEC / seconds;
    });
  }
  RequireSafe(state, rig.Finish());
}
BENCHMARK(SidecarIdleCpu)->Name("shm_idle_cpu")->Iterations(1);

}  // namespace
}  // namespace qtree::bench
