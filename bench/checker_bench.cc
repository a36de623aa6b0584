// The checker alone, on one thread, against a hash map on the same events.

#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_map.h>
#include <malloc.h>

#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "bft_shapes.h"
#include "floor.h"
#include "harness.h"
#include "qtree/checker.h"
#include "reporting_raft.h"
#include "shapes.h"
#include "workloads.h"

namespace qtree::bench {
namespace {

constexpr std::size_t kSliceEvents = 1 << 21;

// One of workloads.h, as a shape.
template <typename Workload>
class InOrder {
 public:
  static constexpr Protocol kProtocol = Workload::kProtocol;

  void Next(Batch& batch, Dice& /*dice*/) {
    Workload::Step(++step_, [&](const Event& event) { batch.push_back(event); });
  }
  static void Level(Batch& /*batch*/) {}

 private:
  std::uint64_t step_ = 0;
};

// Hands out a shape in batches that are in cache, as a worker's are. Only the checking is timed.
template <typename Shape>
class BatchFeeder {
 public:
  template <typename Subject>
  double Rate(Subject& subject, std::size_t events = kSliceEvents) {
    std::size_t done = 0;
    double seconds = 0;
    for (; done < events; done += batch_.size()) {
      batch_.clear();
      while (batch_.size() < 2048) shape_.Next(batch_, dice_);
      seconds += Seconds([&] { subject.Check(std::span<const Event>(batch_)); });
    }
    return static_cast<double>(done) / seconds;
  }

  Report Finish(Checker& checker) {
    batch_.clear();
    shape_.Level(batch_);
    checker.Check(batch_);
    return checker.Finish();
  }

  const Shape& shape() const { return shape_; }

 private:
  Shape shape_;
  Dice dice_;
  Batch batch_;
};

// Whether a shape's entries are numbered 1, 2, 3 in one group.
enum class Keys : std::uint8_t { kConsecutive, kScattered };

// The least that a checker built on a hash map would do: it compares nothing, and keeps nothing of
// an event that comes before its add.
template <Protocol kProtocol, Keys kKeys>
class HashWindow {
 public:
  HashWindow() { entries_.reserve(2 * kWindow); }

  void Check(std::span<const Event> events) {
    for (const Event& event : events) {
      const std::uint64_t key = event.group + EntryOf<kProtocol>(event);
      if (event.op == Op::kAdd) {
        if (entries_.try_emplace(key, Entry{event.value, false}).second)
          entries_.erase(Oldest(key));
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

  // The key that leaves as this one comes in.
  std::uint64_t Oldest(std::uint64_t key) {
    if (kKeys == Keys::kConsecutive) return key - kWindow;
    return std::exchange(arrivals_[arrived_++ % kWindow], key);
  }

  absl::flat_hash_map<std::uint64_t, Entry> entries_;
  std::vector<std::uint64_t> arrivals_ = std::vector<std::uint64_t>(kWindow);
  std::uint64_t arrived_ = 0;
};

// With the default budget, and used until that is full, so that every figure pays for folding.
template <typename Shape, Keys kKeys = Keys::kConsecutive>
class HashRace {
 public:
  HashRace() {
    // Many groups grow and give way in steps, so a sample may see neither growth nor a full budget.
    for (int samples = 0; samples < 128 && !IsFull(checker_.counters()); ++samples)
      checked_.Rate(checker_, 1 << 20);
    checked_.Rate(checker_, 1 << 23);
  }

  Pair pair() {
    return {[this] { return checked_.Rate(checker_); }, [this] { return hashed_.Rate(window_); }};
  }
  Report Finish() { return checked_.Finish(checker_); }

 private:
  Checker checker_{{.protocol = Shape::kProtocol, .complete = true}};
  HashWindow<Shape::kProtocol, kKeys> window_;
  BatchFeeder<Shape> checked_;
  BatchFeeder<Shape> hashed_;
};

void CheckerVsHashMap(benchmark::State& state) {
  HashRace<InOrder<SteadyRaft>> raft;
  HashRace<InOrder<SteadyMultiPaxos>> paxos;
  PublishWorseRatio(state, "checker_vs_hash_map", raft.pair(), paxos.pair());
  RequireSafe(state, raft.Finish());
  RequireSafe(state, paxos.Finish());
}
BENCHMARK(CheckerVsHashMap)->Name("ratio/checker_vs_hash_map")->Iterations(21);

template <typename Shape, Keys kKeys = Keys::kConsecutive>
Comparison RaceWarm(benchmark::State& state) {
  HashRace<Shape, kKeys> race;
  const Pair pair = race.pair();
  const Comparison comparison = Compare(11, pair.subject, pair.baseline);
  RequireSafe(state, race.Finish());
  return comparison;
}

// The first events of a new checker, whose memory the kernel has yet to map.
Comparison RaceFromCold(benchmark::State& state) {
  using Shape = InOrder<SteadyRaft>;
  const Trial cold = [&] {
    malloc_trim(0);
    Checker checker({.protocol = Shape::kProtocol, .complete = true});
    BatchFeeder<Shape> feeder;
    const double rate = feeder.Rate(checker, 4 * kSliceEvents);
    RequireSafe(state, feeder.Finish(checker));
    return rate;
  };
  HashWindow<Shape::kProtocol, Keys::kConsecutive> window;
  BatchFeeder<Shape> hashed;
  return Compare(7, cold, [&] { return hashed.Rate(window); });
}

// The ratio that a row counts towards, which is that of its slowest row.
constexpr char kWorstShape[] = "worst_shape_vs_hash_map";
constexpr char kManyGroups[] = "many_groups_vs_hash_map";

struct Row {
  std::string name;
  Comparison (*race)(benchmark::State&);
  std::string ratio = kWorstShape;
};

constexpr Pace kOneEntry = {.max_burst = 1};
constexpr Pace kShortBursts = {.max_burst = 4, .max_lead = 16};
constexpr Pace kStraggler = {.straggler_lag = 500'000};
constexpr BftHabits kAnswering = {.replicas = 7, .quorums_and_replies = true};
constexpr Keys kScattered = Keys::kScattered;
template <std::size_t kGroups>
using Leaders = Fleet<Cluster<RaftLeader, kOneEntry>, kGroups>;
template <std::size_t kGroups>
using QuietFleet = Fleet<ReportingRaft<RaftLoad{.max_batch = 8, .term_entries = 2000}>, kGroups>;
template <Ballots kBallots>
using OneProposer = MultiPaxos<PaxosHabits{.replicas = 1, .ballots = kBallots, .learners = false}>;

std::vector<Row> Rows() {
  return {
      {"raft_leader", RaceWarm<Cluster<RaftLeader>>},
      {"raft_bursts", RaceWarm<Cluster<Raft<>>>},
      {"raft_states", RaceWarm<Cluster<Raft<RaftHabits{.state_digests = true}>>>},
      {"paxos_bursts", RaceWarm<Cluster<MultiPaxos<>>>},
      {"paxos_rotating", RaceWarm<Cluster<MultiPaxos<PaxosHabits{.ballots = Ballots::kRotating}>>>},
      {"hotstuff_bursts", RaceWarm<Cluster<ChainedHotStuff<>>, kScattered>},
      {"hotstuff_blocks", RaceWarm<Cluster<ChainedHotStuff<false, true>>, kScattered>},
      {"1000_groups", RaceWarm<Leaders<1000>, kScattered>},
      {"50000_groups", RaceWarm<Leaders<50'000>, kScattered>, kManyGroups},
      {"everything", RaceWarm<ReportingRaft<RaftLoad{}>>},
      {"everything_singly", RaceWarm<ReportingRaft<RaftLoad{.max_batch = 1}>>},
      {"everything_elections", RaceWarm<ReportingRaft<RaftLoad{16, 100}>>},
      {"everything_replies", RaceWarm<ReportingRaft<RaftLoad{.quorums_and_replies = true}>>},
      {"everything_replies_singly", RaceWarm<ReportingRaft<RaftLoad{1, 100'000, true}>>},
      {"everything_5000_groups", RaceWarm<QuietFleet<5000>, kScattered>},
      {"everything_50000_groups", RaceWarm<QuietFleet<50'000>, kScattered>, kManyGroups},
      {"cold_start", RaceFromCold},
      {"raft_byte_offsets", RaceWarm<Cluster<Raft<RaftHabits{.byte_offsets = true}>>, kScattered>},
      {"raft_five_replicas", RaceWarm<Cluster<Raft<RaftHabits{.replicas = 5}>>>},
      {"raft_straggler", RaceWarm<Cluster<Raft<>, kStraggler>, kScattered>},
      {"raft_eventful", RaceWarm<Cluster<EventfulRaft<10'000>>>},
      {"raft_elections", RaceWarm<Cluster<EventfulRaft<100>>>},
      {"1000_groups_of_three", RaceWarm<Fleet<Cluster<Raft<>, kShortBursts>, 1000>, kScattered>},
      {"1000_paxos_groups_of_three",
       RaceWarm<Fleet<Cluster<MultiPaxos<>, kShortBursts>, 1000>, kScattered>},
      {"hotstuff_forks", RaceWarm<Cluster<ChainedHotStuff<true>>, kScattered>},
      {"hotstuff_block_forks", RaceWarm<Cluster<ChainedHotStuff<true, true>>, kScattered>},
      {"paxos_rotating_in_order", RaceWarm<Cluster<OneProposer<Ballots::kRotating>>>},
      {"paxos_rising", RaceWarm<Cluster<MultiPaxos<PaxosHabits{.ballots = Ballots::kEverRising}>>>},
      {"paxos_states", RaceWarm<Cluster<MultiPaxos<PaxosHabits{.state_digests = true}>>>},
      {"paxos_straggler", RaceWarm<Cluster<MultiPaxos<>, kStraggler>>},
      {"pbft_bursts", RaceWarm<Cluster<Pbft>>},
      {"tendermint_bursts", RaceWarm<Cluster<Tendermint>>},
      {"tendermint_votes", RaceWarm<Lockstep<VotingTendermint<>>>},
      {"tendermint_votes_bursts", RaceWarm<Cluster<VotingTendermint<>>>},
      {"tendermint_replies", RaceWarm<Cluster<VotingTendermint<kAnswering>>>},
      {"pbft_votes_bursts", RaceWarm<Cluster<VotingPbft<>>>},
      {"hotstuff_votes", RaceWarm<Lockstep<VotingHotStuff<>>, kScattered>},
      {"hotstuff_votes_bursts", RaceWarm<Cluster<VotingHotStuff<>>, kScattered>},
      {"hotstuff_replies", RaceWarm<Cluster<VotingHotStuff<kAnswering>>, kScattered>},
  };
}

// What a row's ratio would be if a SlotChecker were all that it took.
template <typename Shape, Keys kKeys = Keys::kConsecutive, std::size_t kGroups = 1>
void RowFloor(benchmark::State& state) {
  SlotChecker<Shape::kProtocol> least(kGroups);
  HashWindow<Shape::kProtocol, kKeys> window;
  BatchFeeder<Shape> checked;
  BatchFeeder<Shape> hashed;
  checked.Rate(least, 1 << 23);
  PublishRatio(
      state, "floor",
      Compare(
          state, [&] { return checked.Rate(least); }, [&] { return hashed.Rate(window); }));
}

void SlowestRow(benchmark::State& state, const std::string& ratio) {
  std::optional<Comparison> slowest;
  while (state.KeepRunning()) {
    for (const Row& row : Rows()) {
      if (row.ratio != ratio) continue;
      const Comparison comparison = row.race(state);
      state.counters[row.name] = comparison.ratio;
      if (!slowest || comparison.ratio < slowest->ratio) slowest = comparison;
    }
  }
  if (slowest) PublishRatio(state, ratio, *slowest);
}
BENCHMARK_CAPTURE(SlowestRow, , kWorstShape)
    ->Name(std::string("ratio/") + kWorstShape)
    ->Iterations(1);
BENCHMARK_CAPTURE(SlowestRow, , kManyGroups)
    ->Name(std::string("ratio/") + kManyGroups)
    ->Iterations(1);

[[maybe_unused]] const bool kRowsRegistered = [] {
  for (const Row& row : Rows()) {
    benchmark::RegisterBenchmark(("shape/" + row.name).c_str(), [row](benchmark::State& state) {
      while (state.KeepRunning()) PublishRatio(state, row.name, row.race(state));
    })->Iterations(1);
  }
  const auto floor = [](const std::string& row, void (*race)(benchmark::State&)) {
    benchmark::RegisterBenchmark(("floor/" + row).c_str(), race)->Iterations(11);
  };
  floor("everything", RowFloor<ReportingRaft<RaftLoad{}>>);
  floor("everything_singly", RowFloor<ReportingRaft<RaftLoad{.max_batch = 1}>>);
  floor("everything_elections", RowFloor<ReportingRaft<RaftLoad{16, 100}>>);
  floor("everything_5000_groups", RowFloor<QuietFleet<5000>, kScattered, 5000>);
  floor("everything_50000_groups", RowFloor<QuietFleet<50'000>, kScattered, 50'000>);
  floor("50000_groups", RowFloor<Leaders<50'000>, kScattered, 50'000>);
  floor("raft_elections", RowFloor<Cluster<EventfulRaft<100>>>);
  floor("tendermint_votes", RowFloor<Lockstep<VotingTendermint<>>>);
  floor("hotstuff_votes", RowFloor<Lockstep<VotingHotStuff<>>, kScattered>);
  floor("hotstuff_forks", RowFloor<Cluster<ChainedHotStuff<true>>, kScattered>);
  return true;
}();

// `seconds` times some work on the events.
template <typename Timed>
void PublishCostAt10x(benchmark::State& state, const std::string& name, Timed seconds) {
  const std::vector<Event> small = ShuffledForks(100'000, 1);
  const std::vector<Event> large = ShuffledForks(1'000'000, 2);
  const auto rate = [&](const std::vector<Event>& events) {
    return static_cast<double>(events.size()) / seconds(events);
  };
  // A ratio of times is the inverse of a ratio of rates.
  PublishRatio(state, name,
               Compare(
                   state, [&] { return rate(small); }, [&] { return rate(large); }));
}

void AdversarialCostAt10x(benchmark::State& state) {
  PublishCostAt10x(state, "adversarial_cost_at_10x", [&](const std::vector<Event>& events) {
    Checker checker({.protocol = Protocol::kRaft, .complete = true});
    const double seconds = Seconds([&] { checker.Check(events); });
    RequireSafe(state, checker.Finish());
    return seconds;
  });
}
BENCHMARK(AdversarialCostAt10x)->Name("ratio/adversarial_cost_at_10x")->Iterations(5);

// One map of the rounds, with an insertion and a lookup for each event, and no rules.
template <typename Map>
void AdversarialFloor(benchmark::State& state) {
  PublishCostAt10x(state, "floor", [](const std::vector<Event>& events) {
    Map values;
    return Seconds([&] {
      for (const Event& event : events) {
        values.try_emplace({event.round.major, event.round.minor}, event.value);
        benchmark::DoNotOptimize(values.contains({event.parent.major, event.parent.minor}));
      }
    });
  });
}
using RoundPair = std::pair<std::uint64_t, std::uint64_t>;
BENCHMARK(AdversarialFloor<absl::btree_map<RoundPair, std::uint64_t>>)
    ->Name("floor/one_btree_at_10x")
    ->Iterations(5);
BENCHMARK(AdversarialFloor<absl::flat_hash_map<RoundPair, std::uint64_t>>)
    ->Name("floor/one_hash_map_at_10x")
    ->Iterations(5);

template <typename Shape>
double BytesPerEntry() {
  Checker checker({.protocol = Shape::kProtocol});
  BatchFeeder<Shape> feeder;
  while (feeder.shape().entries() < 500'000) feeder.Rate(checker, 1);
  return static_cast<double>(checker.counters().memory_bytes) /
         static_cast<double>(feeder.shape().entries());
}

void BytesPerNode(benchmark::State& state) {
  while (state.KeepRunning()) {
    state.counters["raft"] = BytesPerEntry<Cluster<Raft<>>>();
    state.counters["multi-paxos"] = BytesPerEntry<Cluster<MultiPaxos<>>>();
    // Nine views in ten have a block.
    state.counters["hotstuff"] = BytesPerEntry<Cluster<ChainedHotStuff<>>>() / 0.9;
    constexpr std::size_t kNodes = 500'000;
    Checker checker({.protocol = Protocol::kRaft});
    checker.Check(ShuffledForks(kNodes, 1));
    state.counters["forks"] = static_cast<double>(checker.counters().memory_bytes) / kNodes;
  }
}
BENCHMARK(BytesPerNode)->Name("memory/bytes_per_node")->Iterations(1);

}  // namespace
}  // namespace qtree::bench
