#include "live/metrics.h"

#include <prometheus/counter.h>
#include <prometheus/metric_family.h>
#include <prometheus/registry.h>
#include <prometheus/summary.h>
#include <prometheus/text_serializer.h>

#include <algorithm>
#include <set>
#include <utility>
#include <vector>

#include "base/text.h"
#include "live/status/status.h"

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

MetricFamily CheckedSinceFamily(const Status& status) {
  MetricFamily family = {"qtree_fully_checked_since_timestamp_seconds",
                         "Every event of the group since then has been checked in full.",
                         prometheus::MetricType::Gauge,
                         {}};
  const CheckedSince since = status.checked_since();
  for (const auto& [group, instant] : since.groups) {
    family.metric.push_back(Sample(UnixTime(instant), {{"group", std::to_string(group)}}));
  }
  family.metric.push_back(Sample(UnixTime(since.other_groups), {{"group", "other"}}));
  return family;
}

// The roll has the silent sources first, so they are the ones that get a series.
void AddSourceFamilies(const Status& status, std::vector<MetricFamily>& families) {
  constexpr std::size_t kMaxSeries = 32;
  MetricFamily heard = {"qtree_source_last_heard_seconds",
                        "Time since the source last reported.",
                        prometheus::MetricType::Gauge,
                        {}};
  MetricFamily silent = {"qtree_source_silent_seconds",
                         "The longest that one of its groups has gone on without it.",
                         prometheus::MetricType::Gauge,
                         {}};
  std::set<std::string> names;  // Two may look alike once they are shortened and printable.
  const std::vector<Roll::Source>& sources = status.roll->sources;
  for (const Roll::Source& source : sources) {
    if (names.size() == kMaxSeries) break;
    const std::string name = internal::Printable(source.name);
    if (name.empty() || !names.insert(name).second) continue;
    heard.metric.push_back(Sample(status.SecondsSince(source.heard_at), {{"source", name}}));
    silent.metric.push_back(Sample(Seconds(source.silent_for), {{"source", name}}));
  }
  families.push_back(std::move(heard));
  families.push_back(std::move(silent));
  families.push_back(GaugeFamily("qtree_silent_sources", status.roll->silent_sources,
                                 "Sources that a group has gone on without for --settle seconds."));
}

std::vector<MetricFamily> Families(const Status& status) {
  const Readings& readings = status.readings;
  const Subject& subject = status.subject;
  const InputStats& input = readings.input;
  std::vector<MetricFamily> families = {
      {"qtree_info",
       "What is being checked.",
       prometheus::MetricType::Gauge,
       {Sample(1, {{"input", internal::Printable(subject.input)},
                   {"protocol", std::string(Name(subject.protocol))}})}},
      CounterFamily("qtree_missed_events_total", input.missed_events,
                    "Lost events that went to an earlier sidecar."),
      GaugeFamily("qtree_stuck_obligation_age_seconds", status.stuck_seconds(),
                  "How long the oldest obligation that no loss explains has waited."),
      CheckedSinceFamily(status),
      GaugeFamily("qtree_healthy", status.health() == Health::kChecking,
                  "Whether the monitor is checking, and neither stuck nor cut off."),
      GaugeFamily("qtree_lag_events", input.backlog_events,
                  "Events published and not yet checked."),
      GaugeFamily("qtree_lag_seconds", status.SecondsSince(readings.caught_up_at),
                  "Time since the checker last had no backlog."),
      GaugeFamily("qtree_memory_limit_bytes", subject.memory_limit_bytes,
                  "The checker's memory budget."),
      GaugeFamily("qtree_rings", input.channels, "Rings being read."),
      GaugeFamily("qtree_refused_rings", input.refused_channels, "Rings that cannot be read."),
      CounterFamily("qtree_producer_crashes_total", input.crashed_producers,
                    "Producers that ended without closing their rings."),
      CounterFamily("qtree_recording_errors_total", readings.recording_errors,
                    "Spells of failed writes to the recording."),
  };
  AddSourceFamilies(status, families);
  if (const auto& checkpoint = readings.checkpoint) {
    const std::chrono::duration<double> age =
        std::chrono::steady_clock::now() - checkpoint->stored.time;
    families.insert(families.end(),
                    {CounterFamily("qtree_checkpoint_events_total", checkpoint->stored.events,
                                   "Events that the checkpoint on disk covers."),
                     GaugeFamily("qtree_checkpoint_age_seconds", age.count(),
                                 "Time since the checkpoint on disk was current."),
                     CounterFamily("qtree_checkpoint_errors_total", checkpoint->errors,
                                   "Spells of failed writes to the checkpoint.")});
  }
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

// Under the names that the first release's server gave them.
struct Metrics::Scrapes {
  prometheus::Counter& AddCounter(const char* name, const char* help) {
    return prometheus::BuildCounter().Name(name).Help(help).Register(registry).Add({});
  }

  prometheus::Registry registry;
  prometheus::Counter& count = AddCounter("exposer_scrapes_total", "Earlier scrapes.");
  prometheus::Counter& bytes = AddCounter("exposer_transferred_bytes_total", "Their size.");
  prometheus::Summary& microseconds =
      prometheus::BuildSummary()
          .Name("exposer_request_latencies")
          .Help("Their time, in microseconds.")
          .Register(registry)
          .Add({}, prometheus::Summary::Quantiles{{0.5, 0.05}, {0.9, 0.01}, {0.99, 0.001}});
};

Metrics::Metrics() : scrapes_(std::make_unique<Scrapes>()) {}
Metrics::~Metrics() = default;

std::string Metrics::Scrape(const Status& status) {
  const prometheus::TextSerializer serializer;
  std::string text = serializer.Serialize(scrapes_->registry.Collect()) +
                     ReportAsPrometheus(status.report()) + serializer.Serialize(Families(status));
  scrapes_->count.Increment();
  scrapes_->bytes.Increment(static_cast<double>(text.size()));
  scrapes_->microseconds.Observe(1e6 * Seconds(std::chrono::steady_clock::now() - status.asked_at));
  return text;
}

}  // namespace qtree::live
