// qtree forward

#include <csignal>
#include <optional>
#include <string>

#include "cli/broker_flags.h"
#include "cli/catalog.h"
#include "io/descriptor_limit.h"
#include "io/stop_signal.h"
#include "nats/routes.h"

namespace qtree::cli {
namespace {

class ForwardCommand final : public Command {
 public:
  Usage Describe() override {
    return WithBrokerFlags(
        settings_,
        {"forward",
         "Publish this host's rings to NATS JetStream, until SIGTERM or SIGINT",
         "qtree forward --shm orders --nats nats://broker:4222 --stream orders --protocol raft",
         {{"--shm", &name_, "NAME", "The name that the producers use", true},
          {"--protocol", &protocol_, "NAME", "The protocol that they run", true},
          {"--patience", &settings_.patience_seconds, "SECONDS",
           "How long to wait for the broker before letting go of the rings"}}});
  }

  int Run() override {
    io::CatchStopSignals();
    std::signal(SIGHUP, SIG_IGN);  // It has no file to reopen.
    io::RaiseDescriptorLimit();
    return nats::Forward(settings_, name_, *protocol_) ? 0 : ExitCode(Verdict::kInconclusive);
  }

 private:
  std::string name_;
  std::optional<Protocol> protocol_;
  nats::Settings settings_;
};

}  // namespace

std::unique_ptr<Command> NewForwardCommand() { return std::make_unique<ForwardCommand>(); }

}  // namespace qtree::cli
