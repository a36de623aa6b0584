#include "harness.h"

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <string_view>

namespace qtree::bench {
namespace {

constexpr std::string_view kRatioPrefix = "ratio:";

class Printer : public benchmark::BenchmarkReporter {
 public:
  explicit Printer(bool json) : json_(json) {}

  bool ReportContext(const Context& context) override {
    if (json_) return true;
    std::printf("%d cores at %.1f GHz\n", context.cpu_info.num_cpus,
                context.cpu_info.cycles_per_second / 1e9);
    return true;
  }

  void ReportRuns(const std::vector<Run>& runs) override {
    for (const Run& run : runs) {
      if (run.error_occurred) {
        std::fprintf(stderr, "%s: %s\n", run.benchmark_name().c_str(), run.error_message.c_str());
        failed_ = true;
      } else {
        json_ ? CollectRatios(run) : PrintRow(run);
      }
    }
  }

  void Finalize() override {
    if (json_) std::printf("{%s}\n", members_.c_str());
  }

  bool failed() const { return failed_; }

 private:
  void CollectRatios(const Run& run) {
    for (const auto& [name, counter] : run.counters) {
      if (!name.starts_with(kRatioPrefix)) continue;
      members_ += (members_.empty() ? "\"" : ", \"") + name.substr(kRatioPrefix.size()) +
                  "\": " + std::to_string(counter.value);
    }
  }

  static void PrintRow(const Run& run) {
    const std::string& arguments = run.run_name.args;
    const std::string title =
        run.run_name.function_name + (arguments.empty() ? "" : "/") + arguments;
    std::printf("%-44s", title.c_str());
    for (const auto& [name, counter] : run.counters) {
      if (name.starts_with(kRatioPrefix)) std::printf("  %7.3f", counter.value);
    }
    for (const auto& [name, counter] : run.counters) {
      if (!name.starts_with(kRatioPrefix)) std::printf("  %s %.4g", name.c_str(), counter.value);
    }
    std::printf("\n");
    std::fflush(stdout);
  }

  bool json_;
  bool failed_ = false;
  std::string members_;
};

std::vector<Comparison> CompareWhile(const std::function<bool()>& keep_running,
                                     const std::vector<Pair>& pairs) {
  struct Samples {
    std::vector<double> ratios, subjects, baselines;
  };
  std::vector<Samples> samples(pairs.size());
  for (const Pair& pair : pairs) {
    pair.subject();
    pair.baseline();
  }
  for (bool subject_first = true; keep_running(); subject_first = !subject_first) {
    for (std::size_t index = 0; index < pairs.size(); ++index) {
      auto& [ratios, subjects, baselines] = samples[index];
      if (subject_first) subjects.push_back(pairs[index].subject());
      baselines.push_back(pairs[index].baseline());
      if (!subject_first) subjects.push_back(pairs[index].subject());
      ratios.push_back(subjects.back() / baselines.back());
    }
  }
  std::vector<Comparison> medians;
  medians.reserve(samples.size());
  for (const auto& [ratios, subjects, baselines] : samples) {
    medians.push_back({Quantile(ratios, 0.5), Quantile(subjects, 0.5), Quantile(baselines, 0.5)});
  }
  return medians;
}

}  // namespace

Comparison Compare(benchmark::State& state, const Trial& subject, const Trial& baseline) {
  return CompareEach(state, {{subject, baseline}}).front();
}

Comparison Compare(int pairs, const Trial& subject, const Trial& baseline) {
  return CompareWhile([&] { return pairs-- > 0; }, {{subject, baseline}}).front();
}

std::vector<Comparison> CompareEach(benchmark::State& state, const std::vector<Pair>& pairs) {
  return CompareWhile([&] { return state.KeepRunning(); }, pairs);
}

void PublishRatio(benchmark::State& state, const std::string& name, const Comparison& comparison) {
  state.counters[std::string(kRatioPrefix) + name] = comparison.ratio;
  state.counters["M/s"] = comparison.subject_rate / 1e6;
  state.counters["baseline M/s"] = comparison.baseline_rate / 1e6;
}

void PublishWorseRatio(benchmark::State& state, const std::string& name, const Pair& raft,
                       const Pair& multi_paxos) {
  const std::vector<Comparison> both = CompareEach(state, {raft, multi_paxos});
  PublishRatio(state, name, both[both[0].ratio < both[1].ratio ? 0 : 1]);
  state.counters["raft"] = both[0].ratio;
  state.counters["multi-paxos"] = both[1].ratio;
}

void PublishRate(benchmark::State& state, const Trial& trial) {
  trial();
  std::vector<double> rates;
  while (state.KeepRunning()) rates.push_back(trial());
  state.counters["M/s"] = Quantile(rates, 0.5) / 1e6;
}

void RequireSafe(benchmark::State& state, const Report& report) {
  if (report.verdict != Verdict::kSafe) state.SkipWithError("the verdict was not safe");
}

double Quantile(std::vector<double> samples, double fraction) {
  if (samples.empty()) return 0;
  const auto rank =
      samples.begin() + std::lround(fraction * static_cast<double>(samples.size() - 1));
  std::nth_element(samples.begin(), rank, samples.end());
  return *rank;
}

}  // namespace qtree::bench

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  const bool json = argc == 2 && std::string_view(argv[1]) == "--json";
  if (!json && benchmark::ReportUnrecognizedArguments(argc, argv)) return 2;
  qtree::bench::Printer printer(json);
  if (json && benchmark::GetBenchmarkFilter().empty()) benchmark::SetBenchmarkFilter("^ratio/");
  benchmark::RunSpecifiedBenchmarks(&printer);
  benchmark::Shutdown();
  return printer.failed() ? 1 : 0;
}
