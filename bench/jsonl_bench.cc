// `qtree check` on a large JSON Lines trace, against the parser alone.

#include <simdjson.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <string>
#include <string_view>

#include "harness.h"
#include "trace/check.h"
#include "workloads.h"

namespace qtree::bench {
namespace {

constexpr std::uint64_t kTraceEntries = 500'000;
constexpr double kTraceEvents = 3 * kTraceEntries;

enum class Values : bool { kNumbers, kEscapedTexts };

std::string ValueOf(std::uint64_t index, Values values) {
  if (values == Values::kNumbers) return std::to_string(Scramble(index));
  // A command that is itself JSON, and a line ending.
  return R"("{\"put\":\"user/)" + std::to_string(Scramble(index) % 1'000'000) + R"(\",\"to\":)" +
         std::to_string(index) + R"(}\n")";
}

void WriteRaftTrace(const std::string& path, Values values) {
  std::ofstream out(path);
  out << R"({"qtree":1,"protocol":"raft"})" << '\n';
  for (std::uint64_t index = 1; index <= kTraceEntries; ++index) {
    const std::string round = R"("round":[2,)" + std::to_string(index) + "]";
    const std::string value = R"(,"value":)" + ValueOf(index, values);
    out << R"({"op":"add","source":"n1",)" << round << R"(,"parent":[)" << (index == 1 ? 0 : 2)
        << ',' << index - 1 << ']' << value << "}\n"
        << R"({"op":"commit","source":"n1",)" << round << "}\n"
        << R"({"op":"apply","source":"n2",)" << round << value << "}\n";
  }
}

// Reads every field of every line, and keeps only a sum. The text is already in memory.
template <Values kValues>
std::uint64_t SumFields(simdjson::ondemand::parser& parser, const simdjson::padded_string& text) {
  std::uint64_t sum = 0;
  simdjson::ondemand::document_stream lines = parser.iterate_many(text, std::size_t{1} << 17);
  for (auto line : lines) {
    for (simdjson::ondemand::field field : line.get_object()) {
      const simdjson::ondemand::raw_json_string key = field.key();
      if (key == "op" || key == "source") {
        sum += std::string_view(field.value()).size();
      } else if (key == "round" || key == "parent") {
        for (const std::uint64_t half : field.value().get_array()) sum += half;
      } else if (key == "value") {
        sum += kValues == Values::kNumbers ? field.value().get_uint64().value()
                                           : std::string_view(field.value()).size();
      }
    }
  }
  return sum;
}

template <Values kValues>
Comparison RaceSimdjson(benchmark::State& state) {
  const std::string path = std::filesystem::temp_directory_path() /
                           ("qtree-bench-" + std::to_string(getpid()) + ".jsonl");
  WriteRaftTrace(path, kValues);
  const simdjson::padded_string text = simdjson::padded_string::load(path);
  simdjson::ondemand::parser parser;
#ifdef SIMDJSON_THREADS_ENABLED
  parser.threaded = false;
#endif
  const Trial check = [&] {
    return kTraceEvents / Seconds([&] {
             RequireSafe(state, trace::CheckTraces({.read = {.paths = {path}}}).report);
           });
  };
  const Trial parse = [&] {
    return kTraceEvents /
           Seconds([&] { benchmark::DoNotOptimize(SumFields<kValues>(parser, text)); });
  };
  const Comparison comparison = Compare(11, check, parse);
  std::filesystem::remove(path);
  return comparison;
}

void JsonlVsSimdjson(benchmark::State& state) {
  while (state.KeepRunning()) {
    const Comparison numbers = RaceSimdjson<Values::kNumbers>(state);
    const Comparison texts = RaceSimdjson<Values::kEscapedTexts>(state);
    PublishRatio(state, "jsonl_vs_simdjson", numbers.ratio < texts.ratio ? numbers : texts);
    state.counters["numbers"] = numbers.ratio;
    state.counters["escaped texts"] = texts.ratio;
  }
}
BENCHMARK(JsonlVsSimdjson)->Name("ratio/jsonl_vs_simdjson")->Iterations(1);

}  // namespace
}  // namespace qtree::bench
