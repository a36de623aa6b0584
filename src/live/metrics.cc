#include "live/metrics.h"

#include <prometheus/collectable.h>
#include <prometheus/exposer.h>
#include <prometheus/metric_family.h>

#include <charconv>
#include <mutex>
#include <stdexcept>
#include <utility>
#include <vector>

#include "base/model.h"
#include "base/text.h"
#include "io/text.h"

namespace qtree::live {
namespace {

using prometheus::MetricFamily;

template <typename Number>
prometheus::ClientMetric Sample(Number value,
                                std::vector<prometheus::ClientMetric::Label> labels = {}) {
  prometheus::ClientMetric sample;
  sample.label = std::move(labels);
  sample.counter.value = sample.gauge.value = static_cast<double>(value);
  return sample;
}

MetricFamily CounterFamily(const char* name, std::uint64_t value, const char* help) {
  return {name, help, prometheus::MetricType::Counter, {Sample(value)}};
}

template <typename Number>
MetricFamily GaugeFamily(const char* name, Number value, const char* help) {
  return {name, help, prometheus::MetricType::Gauge, {Sample(value)}};
}

// Every rule is there from the start, so that a query sees its first violation as a rise.
MetricFamily ViolationFamily(std::map<Rule, std::uint64_t> by_rule) {
  MetricFamily family = {
      "qtree_violations_total", "Safety violations found.", prometheus::MetricType::Counter, {}};
  for (int index = 0; index < internal::kRuleCount; ++index) {
    const auto rule = static_cast<Rule>(index);
    family.metric.push_back(Sample(by_rule[rule], {{"rule", std::string(Name(rule))}}));
  }
  return family;
}

std::vector<MetricFamily> Families(const Readings& readings, const MetricsServer::Labels& labels) {
  const Counters& counters = readings.counters;
  const InputStats& input = readings.input;
  // Worked out at the scrape, so that it grows even if the checking thread is stuck.
  const std::chrono::duration<double> lag =
      std::chrono::steady_clock::now() - readings.caught_up_at;
  std::vector<MetricFamily> families = {
      {"qtree_info",
       "What is being checked.",
       prometheus::MetricType::Gauge,
       {Sample(1, {{"input", internal::Printable(labels.input)},
                   {"protocol", std::string(Name(labels.protocol))}})}},
      CounterFamily("qtree_events_total", counters.events, "Events checked."),
      ViolationFamily(counters.violations_by_rule),
      GaugeFamily("qtree_incidents", counters.incidents, "Causes of those violations."),
      CounterFamily("qtree_lost_events_total", counters.lost,
                    "Events that never reached the checker."),
      CounterFamily("qtree_missed_events_total", input.missed_events,
                    "Lost events that went to an earlier sidecar."),
      CounterFamily("qtree_unchecked_events_total", counters.unchecked,
                    "Events not checked fully for lack of memory."),
      CounterFamily("qtree_invalid_events_total", counters.invalid,
                    "Events that make no sense under the protocol."),
      GaugeFamily("qtree_open_obligations", counters.unresolved,
                  "Events waiting for an add or a commit."),
      GaugeFamily("qtree_oldest_obligation_age_seconds", counters.oldest_unresolved_seconds,
                  "How long the oldest open obligation has waited."),
      GaugeFamily("qtree_lag_events", input.backlog_events,
                  "Events published and not yet checked."),
      GaugeFamily("qtree_lag_seconds", lag.count(), "Time since the checker last had no backlog."),
      GaugeFamily("qtree_memory_bytes", counters.memory_bytes, "The checker's memory in use."),
      GaugeFamily("qtree_memory_limit_bytes", labels.memory_limit_bytes,
                  "The checker's memory budget."),
      GaugeFamily("qtree_rings", input.channels, "Rings being read."),
      GaugeFamily("qtree_refused_rings", input.refused_channels, "Rings that cannot be read."),
      CounterFamily("qtree_producer_crashes_total", input.crashed_producers,
                    "Producers that ended without closing their rings."),
      CounterFamily("qtree_recording_errors_total", readings.recording_errors,
                    "Spells of failed writes to the recording."),
  };
  if (input.connected) {
    families.push_back(GaugeFamily("qtree_broker_connected", *input.connected,
                                   "Whether the stream is being read."));
  }
  if (input.publishers) {
    families.push_back(GaugeFamily("qtree_publishers", *input.publishers,
                                   "Publishers to the stream that have not closed."));
  }
  if (input.malformed_messages) {
    families.push_back(CounterFamily("qtree_malformed_messages_total", *input.malformed_messages,
                                     "Messages in the stream that could not be used."));
  }
  return families;
}

}  // namespace

std::string ListenAddress(std::string_view text) {
  // Stricter than the server, which gives commas, signs and suffixes meanings of its own.
  constexpr std::string_view kHostCharacters =
      "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-:[]";
  const std::size_t colon = text.rfind(':');
  const std::string_view host = colon == std::string_view::npos ? "" : text.substr(0, colon);
  const std::string_view digits = text.substr(colon + 1);
  std::uint16_t port = 0;
  const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), port);
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  if (error != std::errc() || end != digits.data() + digits.size() ||
      host.find_first_not_of(kHostCharacters) != std::string_view::npos ||
      (!bracketed && host.find_first_of(":[]") != std::string_view::npos) ||
      (!host.empty() && host.find_first_not_of("0123456789-") == std::string_view::npos)) {
    throw std::invalid_argument("--metrics: " + io::Quoted(text) +
                                " is not a port or HOST:PORT, such as 9464 or 0.0.0.0:9464");
  }
  return std::string(host.empty() || host == "localhost" ? "127.0.0.1" : host) + ":" +
         std::to_string(port);
}

class MetricsServer::Impl {
 public:
  class Board final : public prometheus::Collectable {
   public:
    explicit Board(Labels labels) : labels_(std::move(labels)) {}

    void Publish(const Readings& readings) {
      const std::lock_guard lock(mutex_);
      readings_ = readings;
    }

    std::vector<MetricFamily> Collect() const override {
      const std::lock_guard lock(mutex_);
      return Families(readings_, labels_);
    }

   private:
    const Labels labels_;
    mutable std::mutex mutex_;
    Readings readings_;
  };

  // The timeout stops an idle client from keeping one of the few threads.
  Impl(const std::string& address, Labels labels)
      : board(std::make_shared<Board>(std::move(labels))),
        exposer(std::vector<std::string>{"listening_ports", address, "num_threads", "4",
                                         "request_timeout_ms", "3000"}) {
    exposer.RegisterCollectable(board);
  }

  const std::shared_ptr<Board> board;
  prometheus::Exposer exposer;
};

MetricsServer::MetricsServer(std::string_view address, Labels labels) {
  const std::string listen = ListenAddress(address);
  try {
    impl_ = std::make_unique<Impl>(listen, std::move(labels));
  } catch (const std::runtime_error&) {
    throw std::runtime_error(
        "cannot serve metrics on " + listen +
        ": the port is in use or not allowed, or the host is not this machine");
  }
  url_ = "http://" + listen.substr(0, listen.rfind(':') + 1) +
         std::to_string(impl_->exposer.GetListeningPorts().at(0)) + "/metrics";
}

MetricsServer::~MetricsServer() = default;

void MetricsServer::Publish(const Readings& readings) { impl_->board->Publish(readings); }

}  // namespace qtree::live
