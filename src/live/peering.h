// A sidecar's dealings with its peers: the engine hears what has been fetched from them, and writes
// what they have asked for. The thread that feeds the engine makes every call.

#ifndef QTREE_LIVE_PEERING_H_
#define QTREE_LIVE_PEERING_H_

#include <chrono>
#include <deque>
#include <functional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "live/fetcher.h"
#include "live/peer_link.h"
#include "live/status/editions.h"
#include "live/status/socket.h"
#include "runtime/engine.h"

namespace qtree::live {

class Peering {
 public:
  using Clock = std::chrono::steady_clock;
  using Warn = std::function<void(std::string_view)>;

  // Begins to fetch. `editions` is null for a monitor with no port.
  Peering(std::span<const Address> peers, internal::Engine& engine, Editions* editions, Warn warn);

  // Call it many times a second. The engine's callback may run.
  void KeepUp();

  // As of the last KeepUp.
  [[nodiscard]] const std::vector<PeerLink>& links() const { return links_; }

 private:
  static constexpr std::chrono::milliseconds kEditionPeriod{100};
  static constexpr std::chrono::seconds kUnaskedEditionPeriod{1};
  // Bulletins take at most one part in this of the feeding thread's time.
  static constexpr int kTimeShare = 10;

  void WatchLinks();

  internal::Engine& engine_;
  Editions* const editions_;
  const Warn warn_;
  std::deque<Fetcher> fetchers_;
  std::vector<PeerLink> links_;
  std::set<std::string> failing_;  // Addresses.
  bool has_heard_ = false;
  Clock::time_point written_at_;
  Clock::time_point next_turn_;
};

}  // namespace qtree::live

#endif  // QTREE_LIVE_PEERING_H_
