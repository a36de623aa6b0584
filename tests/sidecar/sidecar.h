// A running `qtree monitor`, for tests.

#ifndef QTREE_TESTS_SIDECAR_SIDECAR_H_
#define QTREE_TESTS_SIDECAR_SIDECAR_H_

#include <netinet/in.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <vector>

#include "shm/fixtures.h"
#include "support/process.h"

namespace qtree::test {

class Sidecar : public Process {
 public:
  // Raft and JSON, unless `flags` say otherwise.
  explicit Sidecar(const ShmName& name, const std::vector<std::string>& flags = {},
                   const ProcessOptions& options = {})
      : Process(Arguments(name, flags), options) {}

  void AwaitReady() {
    if (!WaitForOutput("qtree: monitoring")) throw std::runtime_error("no sidecar: " + err());
  }

  Outcome Stop(int signal = SIGTERM) {
    AwaitReady();
    Signal(signal);
    return Wait();
  }

 private:
  static std::vector<std::string> Arguments(const ShmName& name,
                                            const std::vector<std::string>& flags) {
    std::vector<std::string> all = {QtreePath(),  "monitor", "--shm",    name.get(),
                                    "--protocol", "raft",    "--format", "json"};
    all.insert(all.end(), flags.begin(), flags.end());
    return all;
  }
};

// Of a sidecar that was started with --metrics 0.
inline std::uint16_t PortOf(Sidecar& sidecar) {
  sidecar.AwaitReady();
  constexpr std::string_view kHost = "http://127.0.0.1:";
  const std::string err = sidecar.err();
  return static_cast<std::uint16_t>(std::stoi(err.substr(err.find(kHost) + kHost.size())));
}

// Connects to a port on loopback, and sends `request`. Returns a descriptor to close.
inline int SendTo(std::uint16_t port, std::string_view request) {
  sockaddr_in address = {};
  address.sin_family = AF_INET;
  address.sin_port = htons(port);
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  const int connection = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  if (connect(connection, reinterpret_cast<sockaddr*>(&address), sizeof(address)) == 0) {
    send(connection, request.data(), request.size(), MSG_NOSIGNAL);
  }
  return connection;
}

// All that comes back, until the other end closes.
inline std::string ReplyTo(std::uint16_t port, std::string_view request) {
  const int connection = SendTo(port, request);
  std::string reply;
  std::array<char, 4096> buffer;
  for (ssize_t size; (size = read(connection, buffer.data(), buffer.size())) > 0;) {
    reply.append(buffer.data(), size);
  }
  close(connection);
  return reply;
}

inline std::string Scrape(Sidecar& sidecar) {
  const std::string reply = ReplyTo(PortOf(sidecar), "GET /metrics HTTP/1.0\r\n\r\n");
  return reply.substr(std::min(reply.find('#'), reply.size()));
}

inline bool AwaitMetric(Sidecar& sidecar, const std::string& line) {
  return Eventually([&] { return Contains(Scrape(sidecar), "\n" + line + "\n"); });
}

// A number in the JSON report.
inline std::uint64_t Reported(const Outcome& outcome, const std::string& field) {
  const std::string key = '"' + field + "\":";
  const std::size_t found = outcome.out.rfind(key);
  if (found == std::string::npos) throw std::runtime_error("no " + key + " in " + outcome.out);
  return std::stoull(outcome.out.substr(found + key.size()));
}

}  // namespace qtree::test

#endif  // QTREE_TESTS_SIDECAR_SIDECAR_H_
