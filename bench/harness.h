// Figures from noisy machines: a ratio is the median of interleaved pairs in one run.
//
//   void FastVsSlow(benchmark::State& state) {
//     PublishRatio(state, "fast_vs_slow", Compare(state, RunFast, RunSlow));
//   }
//   BENCHMARK(FastVsSlow)->Name("ratio/fast_vs_slow")->Iterations(15);
//
// `--json` runs the benchmarks named ratio/... and prints their ratios. The table has every counter
// of every benchmark.

#ifndef QTREE_BENCH_HARNESS_H_
#define QTREE_BENCH_HARNESS_H_

#include <benchmark/benchmark.h>

#include <chrono>
#include <functional>
#include <string>
#include <vector>

#include "qtree/options.h"
#include "qtree/report.h"

namespace qtree::bench {

// Does a slice of work, and returns how many events a second it managed.
using Trial = std::function<double()>;

// Medians.
struct Comparison {
  double ratio;  // The subject's rate over the baseline's.
  double subject_rate;
  double baseline_rate;
};

// A pair for each iteration, taking turns to go first, after one pair to warm up.
Comparison Compare(benchmark::State& state, const Trial& subject, const Trial& baseline);

// The same with a number of pairs, for a benchmark that makes several comparisons in turn.
Comparison Compare(int pairs, const Trial& subject, const Trial& baseline);

// Several comparisons in one benchmark.
struct Pair {
  Trial subject;
  Trial baseline;
};
std::vector<Comparison> CompareEach(benchmark::State& state, const std::vector<Pair>& pairs);

// Records the ratio under `name`, and both rates for the table.
void PublishRatio(benchmark::State& state, const std::string& name, const Comparison& comparison);

// Compares under both protocols, and records the lower of the two medians under `name`.
void PublishWorseRatio(benchmark::State& state, const std::string& name, const Pair& raft,
                       const Pair& multi_paxos);

// Records the median rate of a trial for each iteration, after one to warm up.
void PublishRate(benchmark::State& state, const Trial& trial);

// A figure counts only if every event was checked in full and the verdict is right.
void RequireSafe(benchmark::State& state, const Report& report);

// Whether a checker has filled the default budget, or nearly.
inline bool IsFull(const Counters& counters) {
  return counters.memory_bytes >= Options().memory_bytes / 16 * 15;
}

double Quantile(std::vector<double> samples, double fraction);

template <typename Work>
double Seconds(Work&& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

}  // namespace qtree::bench

#endif  // QTREE_BENCH_HARNESS_H_
