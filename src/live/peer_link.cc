#include "live/peer_link.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <utility>
#include <vector>

#include "io/text.h"

namespace qtree::live {

Notice PeerLink::notice() const {
  return {"peer-unheard",
          fmt::format("The peer at {} {}: {}.", address,
                      fetched_at ? "is no longer heard" : "has never been heard", trouble())};
}

void AddNotices(std::span<const PeerLink> links, Report& report) {
  for (const PeerLink& link : links) {
    if (!link.trouble().empty()) report.notices.push_back(link.notice());
  }
}

internal::JsonField LinksField(std::span<const PeerLink> links) {
  std::vector<std::string> objects;
  for (const PeerLink& link : links) {
    std::string seconds = "null";
    if (link.fetched_at) {
      const auto age = std::chrono::steady_clock::now() - *link.fetched_at;
      seconds = std::to_string(std::chrono::floor<std::chrono::seconds>(age).count());
    }
    std::string trouble;
    if (!link.trouble().empty()) io::AppendJsonString(trouble, link.trouble());
    // An address has nothing to escape.
    objects.push_back(fmt::format(R"({{"address":"{}","seconds_since_heard":{},"trouble":{}}})",
                                  link.address, seconds, trouble.empty() ? "null" : trouble));
  }
  return {"peer_links", fmt::format("[{}]", fmt::join(objects, ","))};
}

}  // namespace qtree::live
