// The checker alone, on one thread.

#include <absl/container/flat_hash_map.h>

#include <span>
#include <vector>

#include "harness.h"
#include "qtree/checker.h"
#include "workloads.h"

namespace qtree::bench {
namespace {

// Hands out a workload in batches that are in cache, as a worker's are. Only `consume` is timed.
template <typename Workload>
class BatchFeeder {
 public:
  template <typename Consume>
  double Rate(std::size_t events, Consume&& consume) {
    std::size_t done = 0;
    double seconds = 0;
    for (; done < events; done += batch_.size()) {
      batch_.clear();
      while (batch_.size() < 2048) {
        Workload::Step(++step_, [&](const Event& event) { batch_.push_back(event); });
      }
      seconds += Seconds([&] { consume(std::span<const Event>(batch_)); });
    }
    return static_cast<double>(done) / seconds;
  }

 private:
  std::uint64_t step_ = 0;
  std::vector<Event> batch_;
};

// With the default budget, and used until that is full, so that every figure pays for folding.
template <typename Workload>
class WarmChecker {
 public:
  WarmChecker() {
    while (checker_.counters().memory_bytes < Options().memory_bytes / 16 * 15) Rate(1 << 18);
    Rate(1 << 22);
  }

  double Rate(std::size_t events) {
    return feeder_.Rate(events, [&](std::span<const Event> batch) { checker_.Check(batch); });
  }
  Report Finish() { return checker_.Finish(); }

 private:
  Checker checker_{{.protocol = Workload::kProtocol, .complete = true}};
  BatchFeeder<Workload> feeder_;
};

// The least that a checker built on a hash map would do.
class HashWindow {
 public:
  HashWindow() { entries_.reserve(2 * kWindow); }

  void Check(std::span<const Event> events) {
    for (const Event& event : events) {
      const std::uint64_t key = event.instance + event.round.minor;
      if (event.op == Op::kAdd) {
        entries_.try_emplace(key, Entry{event.value, false});
        entries_.erase(key - kWindow);
      } else if (const auto entry = entries_.find(key); entry != entries_.end()) {
        entry->second.committed = true;
      }
    }
    benchmark::DoNotOptimize(entries_);
  }

 private:
  static constexpr std::uint64_t kWindow = 65'536;

  struct Entry {
    std::uint64_t value;
    bool committed;
  };
  absl::flat_hash_map<std::uint64_t, Entry> entries_;
};

constexpr std::size_t kSliceEvents = 1 << 21;

template <typename Workload>
struct HashRace {
  Pair pair() {
    return {
        [this] { return checker.Rate(kSliceEvents); },
        [this] { return feeder.Rate(kSliceEvents, [this](auto batch) { window.Check(batch); }); }};
  }

  WarmChecker<Workload> checker;
  HashWindow window;
  BatchFeeder<Workload> feeder;
};

void CheckerVsHashMap(benchmark::State& state) {
  HashRace<SteadyRaft> raft;
  HashRace<SteadyMultiPaxos> paxos;
  PublishWorseRatio(state, "checker_vs_hash_map", raft.pair(), paxos.pair());
  RequireSafe(state, raft.checker.Finish());
  RequireSafe(state, paxos.checker.Finish());
}
BENCHMARK(CheckerVsHashMap)->Name("ratio/checker_vs_hash_map")->Iterations(21);

void AdversarialCostAt10x(benchmark::State& state) {
  const std::vector<Event> small = ShuffledForks(100'000, 1);
  const std::vector<Event> large = ShuffledForks(1'000'000, 2);
  const auto rate = [&](const std::vector<Event>& events) {
    Checker checker({.protocol = Protocol::kRaft, .complete = true});
    const double seconds = Seconds([&] { checker.Check(events); });
    RequireSafe(state, checker.Finish());
    return static_cast<double>(events.size()) / seconds;
  };
  // A ratio of times is the inverse of a ratio of rates.
  PublishRatio(state, "adversarial_cost_at_10x",
               Compare(
                   state, [&] { return rate(small); }, [&] { return rate(large); }));
}
BENCHMARK(AdversarialCostAt10x)->Name("ratio/adversarial_cost_at_10x")->Iterations(5);

template <typename Workload>
void Mix(benchmark::State& state) {
  WarmChecker<Workload> checker;
  PublishRate(state, [&] { return checker.Rate(kSliceEvents); });
  RequireSafe(state, checker.Finish());
}
BENCHMARK(Mix<FiveRaftReplicas>)->Name("checker/five_raft_replicas")->Iterations(5);
BENCHMARK(Mix<FourPbftReplicas>)->Name("checker/four_pbft_replicas")->Iterations(5);
BENCHMARK(Mix<RaftElections>)->Name("checker/raft_elections")->Iterations(5);
BENCHMARK(Mix<MultiPaxosElections>)->Name("checker/multi_paxos_elections")->Iterations(5);
BENCHMARK(Mix<HotStuffBlocks>)->Name("checker/hotstuff")->Iterations(5);
BENCHMARK(Mix<RaftGroups<1000>>)->Name("checker/1000_raft_groups")->Iterations(5);
BENCHMARK(Mix<RaftGroups<100'000>>)->Name("checker/100000_raft_groups")->Iterations(5);

void BytesPerNode(benchmark::State& state) {
  constexpr std::uint64_t kNodes = 500'000;
  const auto bytes = [](const Checker& checker) {
    return static_cast<double>(checker.counters().memory_bytes) / kNodes;
  };
  const auto measure = [&]<typename Workload>(Workload) {
    Checker checker({.protocol = Workload::kProtocol});
    for (std::uint64_t step = 1; step <= kNodes; ++step) {
      Workload::Step(step, [&](const Event& event) { checker.Check(event); });
    }
    return bytes(checker);
  };
  while (state.KeepRunning()) {
    state.counters["raft"] = measure(SteadyRaft());
    state.counters["multi-paxos"] = measure(SteadyMultiPaxos());
    state.counters["hotstuff"] = measure(HotStuffBlocks());
    Checker checker({.protocol = Protocol::kRaft});
    checker.Check(ShuffledForks(kNodes, 1));
    state.counters["forks"] = bytes(checker);
  }
}
BENCHMARK(BytesPerNode)->Name("memory/bytes_per_node")->Iterations(1);

}  // namespace
}  // namespace qtree::bench
