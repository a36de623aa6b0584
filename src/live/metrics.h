// A running monitor's figures, and their form for Prometheus.

#ifndef QTREE_LIVE_METRICS_H_
#define QTREE_LIVE_METRICS_H_

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "checkpoint/checkpoint.h"
#include "live/input.h"
#include "live/peer_link.h"
#include "qtree/report.h"

namespace qtree::live {

struct Readings {
  Counters counters;
  InputStats input;
  std::chrono::steady_clock::time_point caught_up_at = std::chrono::steady_clock::now();
  std::uint64_t recording_errors = 0;
  std::optional<checkpoint::CheckpointStats> checkpoint = {};
  std::vector<PeerLink> links = {};
};

struct Status;

class Metrics {
 public:
  Metrics();
  ~Metrics();

  std::string Scrape(const Status& status);

 private:
  struct Scrapes;
  const std::unique_ptr<Scrapes> scrapes_;
};

}  // namespace qtree::live

#endif  // QTREE_LIVE_METRICS_H_
