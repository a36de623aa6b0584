// qtree emit

#include <bit>
#include <cstdint>
#include <string>

#include "cli/broker_flags.h"
#include "cli/catalog.h"
#include "cli/flags.h"
#include "io/console.h"
#include "io/stop_signal.h"
#include "io/text.h"
#include "nats/routes.h"
#include "sidecar/ring_sink.h"
#include "trace/reader.h"

namespace qtree::cli {
namespace {

class EmitCommand final : public Command {
 public:
  Usage Describe() override {
    return WithBrokerFlags(
        broker_,
        {"emit",
         "Publish a trace to a running monitor, or to NATS JetStream",
         "my-server | qtree emit --shm orders --protocol raft -",
         {{"--shm", &name_, "NAME", "The name that the monitor uses; or give --nats"},
          ProtocolFlag(read_),
          InputFlag(read_),
          {"--follow", &read_.follow, "", "Wait for the files to grow, until SIGTERM or SIGINT"},
          {"--ask", &read_.ask, "HOST:PORT", "Ask the followed ZooKeeper member what is committed"},
          {"--capacity", &capacity_events_, "EVENTS", "The size of the ring"},
          {"--patience", &patience_seconds_, "SECONDS",
           "How long to wait for an absent monitor or broker, before events are dropped"},
          {"FILE", &read_.paths, "", "A trace, or - for standard input", true}}});
  }

  int Run() override {
    read_.live = true;
    if (read_.follow) {
      io::CatchStopSignals();
      read_.should_stop = io::StopRequested;
    }
    broker_.patience_seconds = patience_seconds_;
    read_.on_bad_line = [this](const io::InputError& error) { NoteBadLine(error); };
    const bool delivered =
        ChoosesBroker(broker_, name_) ? nats::PublishToStream(broker_, read_) : PublishToRing();
    if (bad_lines_ != 0) {
      io::PrintError("skipped " + io::Counted(bad_lines_, "bad line") + ", each counted as a loss");
      return kExitError;
    }
    return delivered ? 0 : ExitCode(Verdict::kInconclusive);
  }

 private:
  // To leave a pipe would kill the server that writes to it.
  void NoteBadLine(const io::InputError& error) {
    constexpr std::uint64_t kAlwaysShown = 16;
    if (++bad_lines_ <= kAlwaysShown) {
      io::PrintWarning(error.what());
    } else if (std::has_single_bit(bad_lines_)) {
      io::PrintWarning(std::string(error.what()) + "; that makes " +
                       io::Counted(bad_lines_, "bad line") + ", not all shown");
    }
  }

  bool PublishToRing() {
    sidecar::RingSink sink({.name = name_,
                            .capacity_events = capacity_events_,
                            .when_full = WhenFull::kWait,
                            .patience = PatienceOf(broker_),
                            .names_bytes = std::size_t{1} << 20});
    try {
      trace::ReadTraces(read_, sink);
    } catch (...) {
      sink.Abandon();
      throw;
    }
    if (sink.dropped_events() == 0) return true;
    io::PrintError("dropped " + io::Counted(sink.dropped_events(), "event") +
                   " while no sidecar was reading; the next one will count them as lost");
    return false;
  }

  std::string name_;
  nats::Settings broker_;
  trace::ReadOptions read_ = {.formats = InputFormats()};
  std::uint64_t capacity_events_ = RingOptions().capacity_events;
  std::uint64_t patience_seconds_ = 5;
  std::uint64_t bad_lines_ = 0;
};

}  // namespace

std::unique_ptr<Command> NewEmitCommand() { return std::make_unique<EmitCommand>(); }

}  // namespace qtree::cli
