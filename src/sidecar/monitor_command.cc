// qtree monitor

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>

#include "cli/command.h"
#include "cli/print.h"
#include "nats/routes.h"
#include "shm/pacer.h"
#include "shm/ring_set.h"
#include "sidecar/descriptor_limit.h"
#include "sidecar/live_check.h"
#include "sidecar/stop_signal.h"

namespace qtree::sidecar {
namespace {

// Returns after a stop signal, with the rings drained.
void FollowRings(const std::string& name, Protocol protocol, LiveCheck& check) {
  RaiseDescriptorLimit();
  shm::RingSet rings(name, protocol, check);
  for (shm::Pacer pacer; !StopRequested();) {
    const std::size_t delivered = rings.Poll();
    check.Tick(rings.stats());
    pacer.Rest(delivered, rings.stats().backlog_events);
  }
  rings.Drain();
  rings.Close();
}

class MonitorCommand final : public cli::Command {
 public:
  cli::Usage Describe() override {
    return nats::WithBrokerFlags(
        broker_,
        {"monitor",
         "Check running servers through shared memory or NATS, until SIGTERM or SIGINT",
         "qtree monitor --shm orders --protocol raft --metrics 9464",
         {{"--shm", &name_, "NAME", "The name that the producers use; or give --nats"},
          {"--protocol", &protocol_, "NAME", "The protocol that they run", true},
          {"--complete", &complete_, "",
           "Every replica reports everything, so an event missing at the end is a violation"},
          cli::FormatFlag(&format_),
          {"--memory", &memory_, "SIZE", "The checker's memory budget"},
          {"--max-violations", &max_violations_, "N",
           "How many the final JSON report lists; 0 is no limit. All are printed when found"},
          {"--record", &record_path_, "PATH", "Write the events to a binary trace"},
          {"--record-max-size", &record_max_size_, "SIZE",
           "The cap on that trace and its older parts together; 0 is no cap"},
          {"--metrics", &metrics_address_, "[HOST:]PORT",
           "Serve Prometheus metrics; a bare port means loopback"},
          picture::HtmlFlag(pictures_),
          picture::DotFlag(pictures_),
          {"--partition", &partition_, "K/N", "With --nats, check only share K (from 0) of N"},
          {"--patience", &broker_.patience_seconds, "SECONDS",
           "How long to wait for the broker when starting and stopping"}}});
  }

  int Run() override {
    CatchStopSignals();
    const bool from_stream = nats::ChoosesBroker(broker_, name_);
    if (!from_stream && partition_ != kEverything) {
      throw std::invalid_argument("--partition needs --nats, since a ring has one reader");
    }
    LiveCheck check({.input = from_stream ? "nats:" + broker_.stream : "shm:" + name_,
                     .complete = complete_,
                     .json = format_ == "json",
                     .memory_bytes = memory_.bytes,
                     .max_violations = max_violations_,
                     .record_path = record_path_,
                     .record_max_bytes = record_max_size_.bytes,
                     .metrics_address = metrics_address_,
                     .pictures = pictures_});
    if (from_stream) {
      nats::FollowStream(broker_, partition_, *protocol_, check);
    } else {
      FollowRings(name_, *protocol_, check);
    }
    return cli::ExitCode(check.Finish().verdict);
  }

 private:
  static constexpr const char* kEverything = "0/1";

  std::string name_;
  nats::Settings broker_;
  std::string partition_ = kEverything;
  std::optional<Protocol> protocol_;
  bool complete_ = false;
  std::string format_ = "text";
  cli::ByteSize memory_ = {Options().memory_bytes};
  std::uint64_t max_violations_ = Options().max_violations;
  std::string record_path_;
  cli::ByteSize record_max_size_ = {std::size_t{1} << 30};
  std::string metrics_address_;
  picture::Paths pictures_;
};

[[maybe_unused]] const bool kMonitorRegistered = cli::Register<MonitorCommand>();

}  // namespace
}  // namespace qtree::sidecar
