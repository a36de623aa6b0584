// Serves Prometheus metrics from threads of its own, so that a scrape never holds up checking.

#ifndef QTREE_LIVE_METRICS_H_
#define QTREE_LIVE_METRICS_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "live/input.h"
#include "qtree/event.h"
#include "qtree/report.h"

namespace qtree::live {

struct Readings {
  Counters counters;
  InputStats input;
  std::chrono::steady_clock::time_point caught_up_at = std::chrono::steady_clock::now();
  std::uint64_t recording_errors = 0;
};

// "HOST:PORT" for "HOST:PORT", "[IPV6]:PORT", or a bare port, which means loopback. Throws
// std::invalid_argument for anything else.
std::string ListenAddress(std::string_view text);

class MetricsServer {
 public:
  struct Labels {
    std::string input;
    Protocol protocol = Protocol::kPaxos;
    std::size_t memory_limit_bytes = 0;
  };

  // `address` is as for ListenAddress. Throws if it cannot listen there.
  MetricsServer(std::string_view address, Labels labels);
  ~MetricsServer();

  void Publish(const Readings& readings);

  // With the port that the system chose, if it was asked for port 0.
  [[nodiscard]] const std::string& url() const { return url_; }

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
  std::string url_;
};

}  // namespace qtree::live

#endif  // QTREE_LIVE_METRICS_H_
