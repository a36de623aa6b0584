// qtree forward

#include <cstdint>
#include <cstdio>
#include <exception>
#include <fstream>
#include <optional>
#include <string>

#include "cli/command.h"
#include "cli/console.h"
#include "nats/publisher.h"
#include "shm/file.h"
#include "shm/pacer.h"
#include "shm/ring_set.h"
#include "sidecar/descriptor_limit.h"
#include "sidecar/stop_signal.h"

namespace qtree::nats {
namespace {

// Not a runtime_error, which a RingSet would blame on a ring.
class Stalled : public std::exception {};

// Rings last until the host restarts, and so does this.
std::uint64_t OriginOf(const std::string& shm_name) {
  std::string boot;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> boot;
  return Digest(boot + shm_name) | 1;
}

// One spell of holding the rings. A ring frees a slot when its sink returns, so each call here
// returns only once the broker has stored what it was given, and otherwise throws Stalled. A
// forwarder can thus die at any moment and lose nothing.
class Relay final : private trace::EventSink {
 public:
  Relay(Publisher& publisher, std::chrono::seconds patience)
      : publisher_(publisher), patience_(patience) {}

  // Returns after a stop signal, with the rings drained.
  void Run(const std::string& name, Protocol protocol) {
    shm::RingSet rings(name, protocol, *this);
    stats_ = &rings.stats();
    for (shm::Pacer pacer; !sidecar::StopRequested();) {
      const std::size_t delivered = rings.Poll();
      pacer.Rest(delivered, rings.stats().backlog_events);
    }
    rings.Drain();
    rings.Close();
  }

 private:
  void Start(Protocol protocol) override {
    publisher_.Start(protocol);
    AwaitStored();
  }

  SourceId Source(std::string_view name) override { return publisher_.Source(name); }

  void Accept(std::span<const Event> events) override {
    publisher_.Accept(events);
    AwaitStored();
  }

  // To a RingSet, what an earlier reader took is lost. Here it is likely to be in the stream, so
  // the checkers are left to judge. Those are the only losses that its constructor reports.
  void NoteLost(std::uint64_t events) override {
    if (stats_ == nullptr || stats_->missed_events > inherited_events_) {
      publisher_.SetInherited(inherited_events_ += events);
    } else {
      publisher_.NoteLost(events);
    }
    AwaitStored();
  }

  void MarkPartial() override {
    publisher_.MarkPartial();
    AwaitStored();
  }

  void Warn(std::string_view message) override {
    if (!message.starts_with("resuming:")) cli::PrintWarning(message);
  }

  void AwaitStored() {
    if (!publisher_.Flush(patience_)) throw Stalled();
  }

  Publisher& publisher_;
  const std::chrono::seconds patience_;
  const shm::RingStats* stats_ = nullptr;
  std::uint64_t inherited_events_ = 0;
};

class ForwardCommand final : public cli::Command {
 public:
  cli::Usage Describe() override {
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
    sidecar::CatchStopSignals();
    sidecar::RaiseDescriptorLimit();
    [[maybe_unused]] const shm::Paths valid(name_);
    const Broker broker(settings_);
    Publisher publisher(broker, OriginOf(name_));
    std::fprintf(stderr, "qtree: forwarding shm:%s to %s\n", name_.c_str(),
                 broker.Describe().c_str());
    if (Forward(publisher, broker.patience) && publisher.Close()) return 0;
    cli::PrintError("stopping while the broker is away; events wait in the rings for the next " +
                    ("qtree forward --shm " + name_));
    return cli::ExitCode(Verdict::kInconclusive);
  }

 private:
  // False if the stop signal comes during an outage.
  bool Forward(Publisher& publisher, std::chrono::seconds patience) const {
    while (true) {
      try {
        Relay(publisher, patience).Run(name_, *protocol_);
        return true;
      } catch (const Stalled&) {
        // A producer that waits for room does so for as long as someone holds its ring.
        cli::PrintWarning(
            "letting go of the rings until the broker is back; once they are full, "
            "their producers drop and count");
      }
      while (!publisher.Flush(kReconnectPeriod)) {
        if (sidecar::StopRequested()) return false;
      }
    }
  }

  std::string name_;
  std::optional<Protocol> protocol_;
  Settings settings_;
};

[[maybe_unused]] const bool kForwardRegistered = cli::Register<ForwardCommand>();

}  // namespace
}  // namespace qtree::nats
