// qtree's commands, pointed at the stream "s" of a test's own broker. Later flags override.

#ifndef QTREE_TESTS_NATS_COMMANDS_H_
#define QTREE_TESTS_NATS_COMMANDS_H_

#include <cstdint>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

#include "nats/nats_server.h"
#include "nats/publisher.h"
#include "qtree/ring.h"
#include "sidecar/sidecar.h"

namespace qtree::test {

using Flags = std::vector<std::string>;

inline Flags CommandOn(const NatsServer& server, const std::string& command, const Flags& flags) {
  Flags all = {QtreePath(),  command, "--nats",     server.url(), "--stream",          "s",
               "--protocol", "raft",  "--patience", "60",         "--stream-max-size", "64M"};
  all.insert(all.end(), flags.begin(), flags.end());
  return all;
}

class StreamMonitor : public Sidecar {
 public:
  explicit StreamMonitor(const NatsServer& server, const Flags& flags = {})
      : Sidecar(ShmName(), InsteadOfRings(CommandOn(server, "monitor", flags))) {}

 private:
  static Flags InsteadOfRings(Flags command) {
    command[0] = "--shm";
    command[1] = "";
    return command;
  }
};

class Forwarder : public Process {
 public:
  Forwarder(const NatsServer& server, const ShmName& name, Flags flags = {})
      : Process(CommandOn(server, "forward", WithName(name, std::move(flags)))) {}

  Outcome Stop() {
    WaitForOutput("qtree: forwarding");
    Signal(SIGTERM);
    return Wait();
  }

 private:
  static Flags WithName(const ShmName& name, Flags flags) {
    flags.insert(flags.end(), {"--shm", name.get()});
    return flags;
  }
};

inline Outcome EmitTo(const NatsServer& server, std::string_view trace, Flags flags = {},
                      const ProcessOptions& options = {}) {
  flags.emplace_back("-");
  return RunCommand(CommandOn(server, "emit", flags), trace, options);
}

inline void Publish(const nats::Settings& settings, Protocol protocol,
                    std::span<const Event> events, std::uint64_t lost = 0) {
  const nats::Broker broker(settings);
  nats::Publisher publisher(broker);
  publisher.Start(protocol);
  for (int source = 1; source <= 16; ++source) publisher.Source(std::to_string(source));
  publisher.Accept(events);
  publisher.NoteLost(lost);
  if (!publisher.Close()) throw std::runtime_error("the broker is away");
}

// Safe runs of `groups` groups, which take turns.
inline std::vector<Event> SafeRaftGroups(std::uint64_t groups, std::uint64_t first,
                                         std::uint64_t end) {
  std::vector<Event> events;
  for (std::uint64_t n = first; n < end; ++n) {
    events.push_back(SafeRaftEvent(n / groups).InGroup(n % groups));
  }
  return events;
}

// To fill a publisher's buffer with few events: no message has room to name all of these.
inline std::vector<SourceId> LongNamedSources(nats::Publisher& publisher) {
  std::vector<SourceId> sources;
  for (char mark = '0'; sources.size() < 64; ++mark) {
    sources.push_back(publisher.Source(std::string(1000, mark)));
  }
  return sources;
}

// All that the stream retains.
inline Outcome CheckStream(const NatsServer& server, const Flags& flags = {}) {
  return StreamMonitor(server, flags).Stop();
}

// Waits for a checker to find that many events in the stream.
inline bool AwaitStored(const NatsServer& server, std::uint64_t events) {
  return Eventually([&] { return Reported(CheckStream(server), "events") >= events; });
}

inline constexpr std::string_view kFirstEntry =
    R"({"op":"add","source":"n1","round":[1,1],"parent":0,"value":7})"
    "\n"
    R"({"op":"commit","source":"n1","round":[1,1]})"
    "\n";

}  // namespace qtree::test

#endif  // QTREE_TESTS_NATS_COMMANDS_H_
