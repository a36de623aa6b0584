// One libraft server that reports to a sidecar, and writes without pause while it leads.
//
//   libraft_test_server RING DIRECTORY ID ADDRESS...
//
// It prints its count of applied writes as that grows. After SIGUSR1 it stands for election
// whenever it hears no leader. SIGTERM ends it cleanly.

#include <csignal>
#include <cstdint>
#include <cstdio>
#include <exception>
#include <optional>
#include <string>
#include <vector>

#include "libraft/uv_server.h"
#include "qtree/libraft.h"
#include "qtree/ring.h"

namespace {

volatile std::sig_atomic_t campaigning = 0;
volatile std::sig_atomic_t stopping = 0;

void Serve(uv_loop_t& loop, const std::vector<std::string>& arguments) {
  constexpr unsigned kClients = 8;
  constexpr std::uint64_t kWritesPerLine = 100;
  const std::string& id = arguments.at(2);
  qtree::RingProducer ring({.name = arguments[0], .source = 'n' + id});
  std::optional<qtree::LibraftObserver> observer;  // Outlives the server.
  qtree::libraft::UvServer server(loop, arguments[1], std::stoull(id),
                                  {arguments.begin() + 3, arguments.end()});
  observer.emplace(server.server(), ring, /*group=*/0, /*life=*/uv_hrtime());
  observer->TolerateOldTermCommits();  // A leader that is killed under load leaves some.
  server.Start();

  for (std::uint64_t next_line = 0; stopping == 0; uv_run(&loop, UV_RUN_ONCE)) {
    if (campaigning != 0) server.Campaign();
    server.Load(kClients);
    if (server.state().writes < next_line) continue;
    std::printf("writes %s\n", std::to_string(server.state().writes).c_str());
    std::fflush(stdout);
    next_line = server.state().writes + kWritesPerLine;
  }
}

}  // namespace

int main(int argc, char** argv) {
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGUSR1, [](int) { campaigning = 1; });
  std::signal(SIGTERM, [](int) { stopping = 1; });
  try {
    Serve(*uv_default_loop(), {argv + 1, argv + argc});
  } catch (const std::exception& error) {
    std::fprintf(stderr, "libraft_test_server: %s\n", error.what());
    return 2;
  }
}
