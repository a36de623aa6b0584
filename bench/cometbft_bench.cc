// Checks the homes of a chain of 150 validators. Rates are of the whole process's CPU time.

#include <benchmark/benchmark.h>
#include <malloc.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <string>
#include <vector>

#include "cometbft/fake_home.h"
#include "cometbft/format.h"
#include "harness.h"
#include "support/files.h"
#include "trace/check.h"

namespace qtree::bench {
namespace {

constexpr std::uint64_t kChainValidators = 150;

// Each home logs every vote, and stores every precommit twice more.
std::vector<std::string> WriteHomes(const test::TempDir& directory, std::int64_t count,
                                    std::uint64_t heights) {
  std::vector<test::FakeValidator> validators;
  validators.reserve(kChainValidators);
  for (std::uint64_t number = 0; number < kChainValidators; ++number)
    validators.emplace_back(number);
  std::vector<std::string> paths;
  std::deque<test::FakeHome> homes;
  for (std::int64_t number = 0; number < count; ++number) {
    homes.emplace_back(paths.emplace_back(directory.Path(std::to_string(number))), validators);
  }
  for (std::uint64_t height = 1; height <= heights; ++height) {
    const cometbft::BlockId block = test::BlockNamed(std::to_string(height));
    std::vector<cometbft::Vote> prevotes;
    std::vector<cometbft::Vote> precommits;
    for (const test::FakeValidator& validator : validators) {
      prevotes.push_back(validator.Sign({height, 0, cometbft::Step::kPrevote, block}));
      precommits.push_back(validator.Sign({height, 0, cometbft::Step::kPrecommit, block}));
    }
    for (test::FakeHome& home : homes) {
      home.Receive(prevotes);
      home.Decide(precommits);
    }
  }
  return paths;
}

void CheckHomes(benchmark::State& state) {
  const test::TempDir directory;
  const auto heights = static_cast<std::uint64_t>(state.range(1));
  trace::CheckOptions options = {.read = {.paths = WriteHomes(directory, state.range(0), heights),
                                          .formats = {cometbft::HomeFormat},
                                          .memory_bytes = std::size_t{8} << 20}};
  std::size_t peak_bytes = 0;
  options.read.on_progress = [&peak_bytes](const trace::Progress& /*progress*/) {
    const struct mallinfo2 heap = mallinfo2();
    peak_bytes = std::max(peak_bytes, heap.uordblks + heap.hblkhd);
  };
  const std::uint64_t votes = 2 * kChainValidators * heights;
  while (state.KeepRunning()) {
    Report report = trace::CheckTraces(options).report;
    RequireSafe(state, report);
    if (report.coverage.events_by_kind[Kind::kVote] != votes) {
      state.SkipWithError("a vote was left out, or was verified and reported twice");
    }
  }
  state.counters["distinct_votes"] = {static_cast<double>(votes),
                                      benchmark::Counter::kIsIterationInvariantRate};
  state.counters["heap_mib"] = static_cast<double>(peak_bytes) / (1 << 20);
}
BENCHMARK(CheckHomes)
    ->Name("cometbft")
    ->ArgNames({"homes", "heights"})
    ->Args({1, 150})
    ->Args({1, 600})
    ->Args({4, 150})
    ->MeasureProcessCPUTime()
    ->Iterations(1);

}  // namespace
}  // namespace qtree::bench
