// qtree monitor

#include <algorithm>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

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

std::vector<live::Address> PeerAddresses(const std::vector<std::string>& texts) {
  constexpr std::size_t kMaxPeers = 64;
  if (texts.size() > kMaxPeers) throw std::invalid_argument("--peer may be given up to 64 times");
  std::vector<live::Address> peers;
  for (const std::string& text : texts) {
    live::Address peer = live::Address::Parse(text, "--peer");
    if (peer.port == 0) throw std::invalid_argument("--peer: no sidecar listens on port 0");
    if (std::ranges::find(peers, peer.text(), &live::Address::text) == peers.end()) {
      peers.push_back(std::move(peer));
    }
  }
  return peers;
}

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
          {"--settle", &options_.settle_seconds, "SECONDS",
           "How long a loss impairs the standing, and how long an event may wait or a replica be "
           "silent before that does"},
          {"--peer", &peers_, "HOST:PORT",
           "Compare with the sidecar whose --metrics that is; repeat it for each other host"},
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
    // After a gap in the stream it resets every group, so its count of resets is like no other's.
    options_.gives_bulletins = !from_stream;
    if (from_stream && !peers_.empty()) {
      throw std::invalid_argument(
          "--peer needs --shm: a monitor on NATS already has the events of every host");
    }
    options_.peers = PeerAddresses(peers_);
    if (options_.workers < 1 || options_.workers > 256) {
      throw std::invalid_argument("--workers must be from 1 to 256");
    }
    if (options_.settle_seconds < 1 ||
        options_.settle_seconds > internal::Watch::kMaxSettleSeconds) {
      throw std::invalid_argument("--settle must be from 1 to 86400 seconds");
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
  std::vector<std::string> peers_;
  nats::Settings broker_;
  std::string partition_ = kEverything;
  std::optional<Protocol> protocol_;
  std::string format_ = "text";
  live::LiveOptions options_ = {.record_max_bytes = std::size_t{1} << 30};
};

}  // namespace

std::unique_ptr<Command> NewMonitorCommand() { return std::make_unique<MonitorCommand>(); }

}  // namespace qtree::cli
