// qtree monitor

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>

#include "cli/broker_flags.h"
#include "cli/catalog.h"
#include "cli/flags.h"
#include "io/descriptor_limit.h"
#include "io/stop_signal.h"
#include "live/live_check.h"
#include "nats/routes.h"
#include "sidecar/ring_input.h"

namespace qtree::cli {
namespace {

class MonitorCommand final : public Command {
 public:
  Usage Describe() override {
    return WithBrokerFlags(
        broker_,
        {"monitor",
         "Check running servers through shared memory or NATS, until SIGTERM or SIGINT",
         "qtree monitor --shm orders --protocol raft --metrics 9464",
         {{"--shm", &name_, "NAME", "The name that the producers use; or give --nats"},
          {"--protocol", &protocol_, "NAME", "The protocol that they run", true},
          {"--complete", &options_.complete, "",
           "Every replica reports everything, so an event missing at the end is a violation"},
          MinCommitsFlag(&options_.min_commits),
          FormatFlag(&format_),
          {"--memory", ByteSize{&options_.memory_bytes}, "SIZE", "The checker's memory budget"},
          {"--workers", &options_.workers, "N", "Checking threads"},
          {"--max-violations", &options_.max_violations, "N",
           "How many the final report lists; 0 for as many as fit in a quarter of --memory. Each "
           "incident is printed when found"},
          {"--state", &options_.state_directory, "DIR",
           "Keep a checkpoint there, and carry on from it after a restart"},
          {"--record", &options_.record_path, "PATH", "Write the events to a binary trace"},
          {"--record-max-size", ByteSize{&options_.record_max_bytes}, "SIZE",
           "The cap on that trace and its older parts together; 0 is no cap"},
          {"--metrics", &options_.metrics_address, "[HOST:]PORT",
           "Serve Prometheus metrics; a bare port means loopback"},
          HtmlFlag(options_.pictures),
          DotFlag(options_.pictures),
          {"--partition", &partition_, "K/N", "With --nats, check only share K (from 0) of N"},
          {"--patience", &broker_.patience_seconds, "SECONDS",
           "How long to wait for the broker when starting and stopping"}}});
  }

  int Run() override {
    io::CatchStopSignals();
    live::ReopenOnHangup();
    const bool from_stream = ChoosesBroker(broker_, name_);
    if (!from_stream && partition_ != kEverything) {
      throw std::invalid_argument("--partition needs --nats, since a ring has one reader");
    }
    if (options_.workers < 1 || options_.workers > 256) {
      throw std::invalid_argument("--workers must be from 1 to 256");
    }
    options_.input = from_stream ? "nats:" + broker_.stream : "shm:" + name_;
    if (partition_ != kEverything) options_.partition = partition_;
    options_.protocol = *protocol_;
    options_.json = format_ == "json";
    io::RaiseDescriptorLimit();
    live::LiveCheck check(options_);
    const std::unique_ptr<live::Input> input =
        from_stream ? nats::OpenStream(broker_, partition_, *protocol_, check)
                    : std::make_unique<sidecar::RingInput>(name_, *protocol_, check,
                                                           !options_.state_directory.empty());
    return ExitCode(check.Run(*input).verdict);
  }

 private:
  static constexpr const char* kEverything = "0/1";

  std::string name_;
  nats::Settings broker_;
  std::string partition_ = kEverything;
  std::optional<Protocol> protocol_;
  std::string format_ = "text";
  live::LiveOptions options_ = {.record_max_bytes = std::size_t{1} << 30};
};

}  // namespace

std::unique_ptr<Command> NewMonitorCommand() { return std::make_unique<MonitorCommand>(); }

}  // namespace qtree::cli
