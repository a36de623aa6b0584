// Moves a host's rings into a stream.

#include <cstdint>
#include <cstdio>
#include <exception>
#include <fstream>
#include <string>

#include "io/console.h"
#include "io/stop_signal.h"
#include "nats/publisher.h"
#include "nats/routes.h"
#include "shm/file.h"
#include "shm/pacer.h"
#include "shm/ring_set.h"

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
class Relay final : private internal::EventSink {
 public:
  Relay(Publisher& publisher, std::chrono::seconds patience)
      : publisher_(publisher), patience_(patience) {}

  // Returns after a stop signal, with the rings drained.
  void Run(const std::string& name, Protocol protocol) {
    shm::RingSet rings(name, protocol, *this);
    stats_ = &rings.stats();
    for (shm::Pacer pacer; !io::StopRequested();) {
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
    if (!message.starts_with("resuming:")) io::PrintWarning(message);
  }

  void AwaitStored() {
    if (!publisher_.Flush(patience_)) throw Stalled();
  }

  Publisher& publisher_;
  const std::chrono::seconds patience_;
  const shm::RingStats* stats_ = nullptr;
  std::uint64_t inherited_events_ = 0;
};

// False if the stop signal comes during an outage.
bool RelayThroughOutages(Publisher& publisher, std::chrono::seconds patience,
                         const std::string& name, Protocol protocol) {
  while (true) {
    try {
      Relay(publisher, patience).Run(name, protocol);
      return true;
    } catch (const Stalled&) {
      // A producer that waits for room does so for as long as someone holds its ring.
      io::PrintWarning(
          "letting go of the rings until the broker is back; once they are full, "
          "their producers drop and count");
    }
    while (!publisher.Flush(kReconnectPeriod)) {
      if (io::StopRequested()) return false;
    }
  }
}

}  // namespace

bool Forward(const Settings& settings, const std::string& shm_name, Protocol protocol) {
  [[maybe_unused]] const shm::Paths valid(shm_name);
  const Broker broker(settings);
  Publisher publisher(broker, OriginOf(shm_name));
  std::fprintf(stderr, "qtree: forwarding shm:%s to %s\n", shm_name.c_str(),
               broker.Describe().c_str());
  if (RelayThroughOutages(publisher, broker.patience, shm_name, protocol) && publisher.Close()) {
    return true;
  }
  io::PrintError("stopping while the broker is away; events wait in the rings for the next " +
                 ("qtree forward --shm " + shm_name));
  return false;
}

}  // namespace qtree::nats
