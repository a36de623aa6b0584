// A libraft server with a monitor inside it. Three of these see their whole cluster, with no
// sidecar and no broker: each tells the others what it has seen, ten times a second.

#ifndef QTREE_INTEGRATIONS_LIBRAFT_EXAMPLE_SERVER_H_
#define QTREE_INTEGRATIONS_LIBRAFT_EXAMPLE_SERVER_H_

#include <uv.h>

#include <cstdint>
#include <fstream>
#include <iostream>
#include <optional>
#include <string>
#include <vector>

#include "libraft/example/channel.h"
#include "libraft/uv_server.h"
#include "qtree/libraft.h"
#include "qtree/qtree.h"

namespace qtree::libraft {

class MonitoredServer {
 public:
  // Server `id` has addresses[id - 1], for libraft's TCP and the bulletins' UDP alike.
  MonitoredServer(uv_loop_t& loop, const std::string& directory, raft_id id,
                  const std::vector<std::string>& addresses)
      : trace_path_(directory + ".jsonl"),
        monitor_({.protocol = Protocol::kRaft,
                  .on_violation = [this](const Violation& found) { Page(found); },
                  .memory_bytes = 16 << 20,
                  .recent_events = 1000}),
        producer_(monitor_.NewProducer('n' + std::to_string(id))),
        channel_(addresses, id - 1),
        replica_(loop, directory, id, addresses) {
    // A real server's life must outlast a reboot too, as this clock does not.
    observer_.emplace(replica_.server(), producer_, /*group=*/0, /*life=*/uv_hrtime());
    observer_->TolerateOldTermCommits();  // A known bug of libraft 0.15.
  }

  // Call it on each turn of the event loop. A bulletin may be lost, late or repeated, so any
  // channel that the servers trust will do.
  void ExchangeBulletins() {
    constexpr std::uint64_t kPeriodNs = 100'000'000;
    while (const auto bulletin = channel_.Receive()) monitor_.Receive(*bulletin);
    if (uv_hrtime() < next_bulletin_ns_) return;
    next_bulletin_ns_ = uv_hrtime() + kPeriodNs;
    channel_.SendToOthers(monitor_.Bulletin());
  }

  // A client's requests. Both are false unless this server leads.
  bool Write(std::uint64_t x) { return replica_.machine().Write(replica_.server(), x, Reply()); }
  bool Read() { return replica_.machine().Read(replica_.server(), Reply()); }

  UvServer& replica() { return replica_; }
  Monitor& monitor() { return monitor_; }

 protected:
  // For a request that is about to enter the log. The observer sees all but the answers to clients.
  // These servers share one host's clock; elsewhere, widen the times by the clocks' error.
  Register::Answer Reply() {
    raft& server = replica_.server();
    return
        [this, term = server.current_term, index = raft_last_index(&server) + 1,
         began = uv_hrtime()] { RaftAdapter(producer_).Replied(term, index, began, uv_hrtime()); };
  }

  // On a thread of the monitor's. `qtree check --html` draws the trace.
  void Page(const Violation& violation) {
    std::ofstream(trace_path_) << monitor_.RecentTrace();
    std::cerr << Explain(violation);
  }

  const std::string trace_path_;
  Monitor monitor_;
  Producer producer_;
  Channel channel_;
  std::optional<LibraftObserver> observer_;  // Must outlive the replica.
  UvServer replica_;
  std::uint64_t next_bulletin_ns_ = 0;
};

}  // namespace qtree::libraft

#endif  // QTREE_INTEGRATIONS_LIBRAFT_EXAMPLE_SERVER_H_
