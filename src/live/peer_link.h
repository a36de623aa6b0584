// How fetching from one --peer is going, and the ways of saying so.

#ifndef QTREE_LIVE_PEER_LINK_H_
#define QTREE_LIVE_PEER_LINK_H_

#include <chrono>
#include <optional>
#include <span>
#include <string>

#include "qtree/report.h"
#include "report/json.h"

namespace qtree::live {

struct PeerLink {
  // Why nothing comes from it now. Empty if all is well.
  [[nodiscard]] std::string trouble() const {
    return failure.empty() && !fetched_at ? "no bulletin has come yet" : failure;
  }
  [[nodiscard]] Notice notice() const;  // Of that trouble.

  std::string address;
  std::optional<std::chrono::steady_clock::time_point> fetched_at = {};  // Its last bulletin.
  std::string failure = {};
};

// Adds one for each link that has trouble.
void AddNotices(std::span<const PeerLink> links, Report& report);

// For a JSON report.
internal::JsonField LinksField(std::span<const PeerLink> links);

}  // namespace qtree::live

#endif  // QTREE_LIVE_PEER_LINK_H_
