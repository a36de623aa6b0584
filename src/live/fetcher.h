// Fetches one peer's bulletins, on a thread of its own. No call waits for the peer, nor does
// destruction.

#ifndef QTREE_LIVE_FETCHER_H_
#define QTREE_LIVE_FETCHER_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "live/peer_link.h"
#include "live/status/socket.h"
#include "qtree/event.h"

namespace qtree::live {

class Fetcher {
 public:
  // `own_run` is that of this monitor's Editions, or 0.
  Fetcher(const Address& address, Protocol protocol, std::uint32_t own_run);
  Fetcher(const Fetcher&) = delete;
  Fetcher& operator=(const Fetcher&) = delete;
  ~Fetcher();

  // The next sound bulletins, up to the size of an edition, or none. No more are fetched until all
  // have been taken.
  std::string Take();

  // Empty once the address has proved to be our own, so that all hosts may have one list.
  [[nodiscard]] std::optional<PeerLink> link() const;

 private:
  struct Shared;
  const std::shared_ptr<Shared> shared_;
};

}  // namespace qtree::live

#endif  // QTREE_LIVE_FETCHER_H_
