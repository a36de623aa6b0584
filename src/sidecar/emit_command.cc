// qtree emit

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <string>

#include "cli/command.h"
#include "cli/console.h"
#include "cli/input_flags.h"
#include "nats/routes.h"
#include "sidecar/ring_sink.h"
#include "sidecar/stop_signal.h"
#include "trace/reader.h"
#include "trace/text.h"

namespace qtree::sidecar {
namespace {

class EmitCommand final : public cli::Command {
 public:
  cli::Usage Describe() override {
    return nats::WithBrokerFlags(
        broker_,
        {"emit",
         "Publish a trace to a running monitor, or to NATS JetStream",
         "my-server | qtree emit --shm orders --protocol raft -",
         {{"--shm", &name_, "NAME", "The name that the monitor uses; or give --nats"},
          cli::ProtocolFlag(read_),
          cli::InputFlag(read_),
          {"--follow", &read_.follow, "", "Wait for the files to grow, until SIGTERM or SIGINT"},
          {"--capacity", &capacity_events_, "EVENTS", "The size of the ring"},
          {"--patience", &patience_seconds_, "SECONDS",
           "How long to wait for an absent monitor or broker, before events are dropped"},
          {"FILE", &read_.paths, "", "A trace, or - for standard input", true}}});
  }

  int Run() override {
    read_.live = true;
    if (read_.follow) {
      CatchStopSignals();
      read_.should_stop = StopRequested;
    }
    broker_.patience_seconds = patience_seconds_;
    return nats::ChoosesBroker(broker_, name_) ? nats::PublishToStream(broker_, read_)
                                               : PublishToRing();
  }

 private:
  int PublishToRing() {
    constexpr std::uint64_t kForeverSeconds = std::uint64_t{1} << 32;
    RingSink sink({.name = name_,
                   .capacity_events = capacity_events_,
                   .when_full = WhenFull::kWait,
                   .patience = std::chrono::seconds(std::min(patience_seconds_, kForeverSeconds)),
                   .names_bytes = std::size_t{1} << 20});
    try {
      trace::ReadTraces(read_, sink);
    } catch (...) {
      sink.Abandon();
      throw;
    }
    if (sink.dropped_events() == 0) return 0;
    cli::PrintError("dropped " + trace::Counted(sink.dropped_events(), "event") +
                    " while no sidecar was reading; the next one will count them as lost");
    return cli::ExitCode(Verdict::kInconclusive);
  }

  std::string name_;
  nats::Settings broker_;
  trace::ReadOptions read_;
  std::uint64_t capacity_events_ = RingOptions().capacity_events;
  std::uint64_t patience_seconds_ = 5;
};

[[maybe_unused]] const bool kEmitRegistered = cli::Register<EmitCommand>();

}  // namespace
}  // namespace qtree::sidecar
