// What an embedded monitor costs a real cluster: three libraft servers on the libuv back end, with
// loopback TCP. Their files are in memory, since a disk's noise would hide the cost. They share one
// thread, so the cluster pays for all three observers. 64 clients write 8 bytes each.

#include <unistd.h>

#include <csignal>
#include <cstdint>
#include <deque>
#include <filesystem>
#include <string>
#include <vector>

#include "harness.h"
#include "libraft/uv_server.h"
#include "qtree/libraft.h"
#include "qtree/monitor.h"
#include "support/loopback.h"

namespace qtree::bench {
namespace {

class LibraftCluster {
 public:
  // With no monitor, nothing is attached.
  LibraftCluster(const std::string& name, Monitor* monitor)
      : directory_(std::filesystem::path("/dev/shm") /
                   ("qtree-bench-" + std::to_string(getpid()) + '-' + name)) {
    libraft::Require(uv_loop_init(&loop_), "uv_loop_init");
    const std::vector<std::string> addresses = test::FreeLoopbackAddresses(3);
    for (raft_id id = 1; id <= addresses.size(); ++id) {
      const std::string source = 'n' + std::to_string(id);
      std::filesystem::create_directories(directory_ / source);
      libraft::UvServer& server = servers_.emplace_back(loop_, directory_ / source, id, addresses);
      if (monitor != nullptr) {
        observers_.emplace_back(server.server(),
                                producers_.emplace_back(monitor->NewProducer(source)));
      }
      raft_set_snapshot_trailing(&server.server(), 8192);  // So that no follower needs a snapshot.
      server.Start();
    }
  }

  ~LibraftCluster() {
    servers_.clear();
    uv_loop_close(&loop_);
    std::filesystem::remove_all(directory_);
  }

  double WritesPerSecond() {
    constexpr unsigned kClients = 64;
    constexpr unsigned kWrites = 16 * kClients;  // One snapshot's worth.
    libraft::UvServer& leader = servers_.front();
    const std::uint64_t end = leader.state().writes + kWrites;
    return kWrites / Seconds([&] {
             while (leader.state().writes < end) {
               leader.Campaign();
               leader.Load(kClients);
               uv_run(&loop_, UV_RUN_ONCE);
             }
             // A quorum leaves one follower out, and both clusters must do the same work.
             for (libraft::UvServer& server : servers_) {
               while (server.server().last_stored <= end) uv_run(&loop_, UV_RUN_ONCE);
             }
           });
  }

 private:
  std::filesystem::path directory_;
  uv_loop_t loop_ = {};
  std::deque<Producer> producers_;
  std::deque<LibraftObserver> observers_;
  std::deque<libraft::UvServer> servers_;
};

// Writes a second with the monitor, over those without: 0.98 is a slowdown of 2%.
void LibraftWatchedVsBare(benchmark::State& state) {
  std::signal(SIGPIPE, SIG_IGN);  // Servers write to peers that have closed.
  Monitor monitor({.protocol = Protocol::kRaft, .complete = true});
  LibraftCluster watched("watched", &monitor);
  LibraftCluster bare("bare", nullptr);
  PublishRatio(state, "libraft_watched_vs_bare",
               Compare(
                   state, [&] { return watched.WritesPerSecond(); },
                   [&] { return bare.WritesPerSecond(); }));
  RequireSafe(state, monitor.Finish());
}
BENCHMARK(LibraftWatchedVsBare)->Name("ratio/libraft_watched_vs_bare")->Iterations(61);

}  // namespace
}  // namespace qtree::bench
