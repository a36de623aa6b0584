// Pushes a long stable run through a Monitor, and checks that memory is flat and the verdict right.
//
//   qtree_soak [EVENTS]     a billion by default, for each of Raft and Multi-Paxos

#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <fstream>
#include <string>

#include "qtree/monitor.h"
#include "workloads.h"

namespace qtree::bench {
namespace {

double ResidentMebibytes() {
  double size_pages = 0;
  double resident_pages = 0;
  std::ifstream("/proc/self/statm") >> size_pages >> resident_pages;
  return resident_pages * static_cast<double>(sysconf(_SC_PAGESIZE)) / (1 << 20);
}

// `skip` passes over the very first commit.
template <typename Workload>
bool Soak(std::uint64_t events, const Event& skip) {
  Monitor monitor({.protocol = Workload::kProtocol, .complete = true, .memory_bytes = 16 << 20});
  Producer producer = monitor.NewProducer("leader");
  std::printf("%s, resident MiB after each tenth:", std::string(Name(Workload::kProtocol)).c_str());
  double first = 0;
  double peak = 0;
  std::uint64_t step = 0;
  for (std::uint64_t tenth = 1; tenth <= 10; ++tenth) {
    while (step < events / 20 * tenth) {
      Workload::Step(++step, [&](const Event& event) { producer.Emit(event); });
    }
    monitor.Flush();
    const double resident = ResidentMebibytes();
    if (tenth == 1) first = resident;
    peak = std::max(peak, resident);
    std::printf(" %.1f", resident);
    std::fflush(stdout);
  }
  const Counters before = monitor.counters();
  const bool clean = before.events == step * 2 &&
                     before.violations + before.unchecked + before.unresolved + before.lost == 0;
  producer.Emit(skip);
  const Report report = monitor.Finish();
  const bool caught =
      report.violations.size() == 1 && report.violations[0].rule == Rule::kSkippedCommit;
  const bool flat = peak < first + 1;
  std::printf("\n  %s events: %s, memory %s, a skip of the first commit %s\n",
              std::to_string(before.events).c_str(), clean ? "all checked and safe" : "NOT SAFE",
              flat ? "flat" : "NOT FLAT", caught ? "caught" : "MISSED");
  return clean && flat && caught;
}

}  // namespace
}  // namespace qtree::bench

int main(int argc, char** argv) {
  namespace bench = qtree::bench;
  const std::uint64_t events = argc > 1 ? std::strtoull(argv[1], nullptr, 10) : 1'000'000'000;
  if (argc > 2 || events < 40'000'000) {
    std::fputs("usage: qtree_soak [EVENTS]   at least 40000000, to fill the budget early\n",
               stderr);
    return 2;
  }
  const qtree::Event skip = qtree::Event::Add({3, 1}, qtree::kRoot, 0);
  const bool raft = bench::Soak<bench::SteadyRaft>(events, skip);
  const bool paxos = bench::Soak<bench::SteadyMultiPaxos>(events, skip.InInstance(1));
  return raft && paxos ? 0 : 1;
}
