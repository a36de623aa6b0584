// Moves a host's rings into a stream.

#include <sys/stat.h>
#include <sys/statvfs.h>

#include <array>
#include <cstdint>
#include <cstdio>
#include <exception>
#include <fstream>
#include <string>
#include <system_error>
#include <utility>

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

// Rings last until the host restarts or their /dev/shm is unmounted, and so do these numbers.
Upstream UpstreamOf(const std::string& shm_name) {
  std::string boot;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> boot;
  // Mounts differ in their devices while they last, and in their ids even afterwards.
  struct stat status = {};
  struct statvfs mount = {};
  stat(shm::kDirectory, &status);
  statvfs(shm::kDirectory, &mount);
  const std::array<std::uint64_t, 3> volume = {status.st_dev, status.st_ino, mount.f_fsid};
  return {.origin = Digest(boot + shm_name) | 1,
          .volume = Digest(std::as_bytes(std::span(volume))),
          .holds_reset = [paths = shm::Paths(shm_name)] {
            try {
              return !shm::Listing(paths).notes.empty();
            } catch (const std::system_error&) {
              return false;
            }
          }};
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
    rings_ = &rings;
    for (shm::Pacer pacer; !io::StopRequested();) {
      const std::uint64_t sequence = publisher_.stream_sequence();
      const std::size_t delivered = rings.Poll();
      if (rings.stats().backlog_events == 0) publisher_.SetSince(sequence);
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
    publisher_.Publish(events, rings_->reset_id());
    AwaitStored();
  }

  // To a RingSet, what an earlier reader took is lost. Here it is likely to be in the stream, so
  // the checkers are left to judge. Those are the only losses that its constructor reports.
  void NoteLost(std::uint64_t events) override {
    if (rings_ == nullptr || rings_->stats().missed_events > inherited_events_) {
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
  const shm::RingSet* rings_ = nullptr;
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
  Upstream upstream = UpstreamOf(shm_name);
  const Broker broker(settings);
  Publisher publisher(broker, std::move(upstream));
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
