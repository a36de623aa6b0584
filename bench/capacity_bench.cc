// How many groups, and entries in flight, the default budget checks in full.

#include <algorithm>
#include <cstdint>
#include <vector>

#include "harness.h"
#include "qtree/checker.h"
#include "reporting_raft.h"

namespace qtree::bench {
namespace {

// The same run is played twice, and its third replica is heard only the second time.
class LaggingGroup {
 public:
  explicit LaggingGroup(std::uint64_t id) : ahead_{Raft(id), Dice(id)}, behind_(ahead_) {}

  void Next(Batch& batch, std::uint64_t lag_entries) {
    ahead_.Next(batch, /*is_behind=*/false);
    while (behind_.raft.entries() + lag_entries < ahead_.raft.entries())
      behind_.Next(batch, /*is_behind=*/true);
  }

 private:
  using Raft = ReportingRaft<RaftLoad{.max_batch = 8, .term_entries = 2000}>;

  struct Player {
    void Next(Batch& batch, bool is_behind) {
      const std::ptrdiff_t before = std::ssize(batch);
      raft.Next(batch, dice);
      const auto is_unheard = [&](const Event& event) { return (event.source == 3) != is_behind; };
      batch.erase(std::remove_if(batch.begin() + before, batch.end(), is_unheard), batch.end());
    }

    Raft raft;
    Dice dice;
  };

  Player ahead_;
  Player behind_;
};

// Over several budgets' worth of entries.
bool ChecksInFull(std::uint64_t count, std::uint64_t lag_entries) {
  std::vector<LaggingGroup> groups;
  groups.reserve(count);
  for (std::uint64_t number = 1; number <= count; ++number) groups.emplace_back(Noise(number));
  Checker checker({.protocol = Protocol::kRaft});
  Dice dice;
  Batch batch;
  while (checker.counters().events < 150'000'000 && checker.counters().unchecked == 0) {
    batch.clear();
    while (batch.size() < 2048) groups[dice.Below(count)].Next(batch, lag_entries);
    checker.Check(batch);
  }
  return checker.counters().unchecked == 0;
}

// The first lag that fits, down from what the budget's bytes could hold, by steps of a quarter.
void EntriesInFlight(benchmark::State& state) {
  const auto groups = static_cast<std::uint64_t>(state.range(0));
  std::uint64_t lag_entries = Options().memory_bytes / 30 / groups;
  while (state.KeepRunning()) {
    while (lag_entries > 0 && !ChecksInFull(groups, lag_entries)) lag_entries = lag_entries * 3 / 4;
  }
  state.counters["entries"] = static_cast<double>(lag_entries);
}
BENCHMARK(EntriesInFlight)
    ->Name("memory/entries_in_flight")
    ->ArgName("groups")
    ->ArgsProduct({{500, 5000, 20'000, 50'000}})
    ->Iterations(1);

}  // namespace
}  // namespace qtree::bench
