// A real nats-server on 127.0.0.1, for tests and benchmarks. Define QTREE_NATS_SERVER as its path.

#ifndef QTREE_TESTS_NATS_NATS_SERVER_H_
#define QTREE_TESTS_NATS_NATS_SERVER_H_

#include <csignal>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "nats/settings.h"
#include "support/files.h"
#include "support/process.h"

namespace qtree::test {

class NatsServer {
 public:
  explicit NatsServer(std::vector<std::string> flags = {"-js"}) : flags_(std::move(flags)) {
    Start();
  }

  // On the same port and with the same store as before.
  void Start() {
    std::vector<std::string> arguments = {QTREE_NATS_SERVER,  "-a", "127.0.0.1", "-p", port_, "-sd",
                                          store_.Path("data")};
    arguments.insert(arguments.end(), flags_.begin(), flags_.end());
    process_.emplace(arguments);
    if (!process_->WaitForOutput("Server is ready")) throw std::runtime_error(process_->err());
    port_ = PortFor("client");
  }

  // Or "route", or "leafnode".
  std::string PortFor(const std::string& peers) {
    const std::string listening = peers + " connections on 127.0.0.1:";
    if (!process_->WaitForOutput(listening)) throw std::runtime_error(log());
    const std::string text = log();
    return std::to_string(std::stoi(text.substr(text.find(listening) + listening.size())));
  }
  [[nodiscard]] std::string log() const { return process_->err(); }
  [[nodiscard]] pid_t pid() const { return process_->pid(); }

  void Kill() { process_.reset(); }
  void Signal(int signal) { process_->Signal(signal); }
  void LoseDisk() { std::filesystem::remove_all(store_.Path("data")); }

  [[nodiscard]] std::uint16_t port() const { return static_cast<std::uint16_t>(std::stoi(port_)); }
  [[nodiscard]] std::string address() const { return "127.0.0.1:" + port_; }
  [[nodiscard]] std::string url() const { return "nats://" + address(); }
  // Small, since a stream reserves all that it may retain.
  [[nodiscard]] nats::Settings settings(const std::string& stream = "s") const {
    return {.url = url(), .stream = stream, .stream_max_bytes = 64 << 20, .patience_seconds = 60};
  }

 private:
  const std::vector<std::string> flags_;
  TempDir store_;
  std::string port_ = "-1";  // Any that is free.
  std::optional<Process> process_;
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_NATS_NATS_SERVER_H_
