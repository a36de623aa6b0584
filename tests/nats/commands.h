// qtree's commands, pointed at the stream "s" of a test's own broker. Later flags override.

#ifndef QTREE_TESTS_NATS_COMMANDS_H_
#define QTREE_TESTS_NATS_COMMANDS_H_

#include <cstdint>
#include <string>
#include <vector>

#include "nats/nats_server.h"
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
