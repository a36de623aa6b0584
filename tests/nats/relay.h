// Stands between clients and a test's broker on 127.0.0.1, to delay, count or hold back bytes.

#ifndef QTREE_TESTS_NATS_RELAY_H_
#define QTREE_TESTS_NATS_RELAY_H_

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <deque>
#include <mutex>
#include <stdexcept>
#include <string>
#include <thread>
#include <tuple>
#include <utility>
#include <vector>

namespace qtree::test {

inline sockaddr_in Loopback(std::uint16_t port) {
  return {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
}

// Listens on a port that was free.
class Listener {
 public:
  Listener() {
    sockaddr_in address = Loopback(0);
    auto* const generic = reinterpret_cast<sockaddr*>(&address);
    socklen_t size = sizeof address;
    if (bind(socket_, generic, size) != 0 || listen(socket_, 16) != 0 ||
        getsockname(socket_, generic, &size) != 0) {
      throw std::runtime_error("cannot listen on 127.0.0.1");
    }
    port_ = ntohs(address.sin_port);
  }
  Listener(const Listener&) = delete;
  Listener& operator=(const Listener&) = delete;
  ~Listener() { close(socket_); }

  // Negative after Stop.
  [[nodiscard]] int Accept() const { return accept4(socket_, nullptr, nullptr, SOCK_CLOEXEC); }
  void Stop() const { shutdown(socket_, SHUT_RDWR); }
  [[nodiscard]] std::string address() const { return "127.0.0.1:" + std::to_string(port_); }

 private:
  const int socket_ = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  std::uint16_t port_ = 0;
};

class Relay {
 public:
  using Clock = std::chrono::steady_clock;

  // What the broker sends is late by `delay`, and so is each round trip.
  explicit Relay(std::uint16_t broker_port, Clock::duration delay = {})
      : broker_(Loopback(broker_port)), delay_(delay) {}
  Relay(const Relay&) = delete;
  Relay& operator=(const Relay&) = delete;
  ~Relay() {
    listener_.Stop();
    acceptor_.join();
    for (const int socket : sockets_) shutdown(socket, SHUT_RDWR);
    threads_.clear();
    for (const int socket : sockets_) close(socket);
  }

  [[nodiscard]] std::string url() const { return "nats://" + listener_.address(); }
  [[nodiscard]] std::uint64_t bytes_to_clients() const { return bytes_to_clients_; }
  // On the connections that are open, clients get this many more bytes, and then silence.
  void MuteAfter(std::int64_t bytes) {
    const std::lock_guard lock(mutex_);
    for (Line& line : lines_) line.allowance = bytes;
  }

  // From now on, clients do not hear that a message was stored.
  void WithholdReceipts() { withholds_receipts_ = true; }

 private:
  // From the broker to one client.
  struct Line {
    std::deque<std::pair<Clock::time_point, std::string>> chunks;  // An empty one ends it.
    std::condition_variable filled;
    std::int64_t allowance = INT64_MAX;
  };

  // Ends with an empty chunk.
  static void ReadAll(int from, auto take) {
    std::vector<char> buffer(256 << 10);
    for (ssize_t size = 1; size > 0;) {
      size = std::max<ssize_t>(recv(from, buffer.data(), buffer.size(), 0), 0);
      take(std::string(buffer.data(), size));
    }
  }
  static void Pass(int to, const std::string& chunk) {
    if (chunk.empty()) shutdown(to, SHUT_RDWR);
    send(to, chunk.data(), chunk.size(), MSG_NOSIGNAL);
  }

  void Serve() {
    for (int client = 0; (client = listener_.Accept()) >= 0;) {
      const int broker = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
      for (const int socket : {client, broker}) {
        constexpr int kOn = 1;
        setsockopt(sockets_.emplace_back(socket), IPPROTO_TCP, TCP_NODELAY, &kOn, sizeof kOn);
      }
      // If this fails, so does the first read.
      std::ignore = connect(broker, reinterpret_cast<const sockaddr*>(&broker_), sizeof broker_);
      const std::lock_guard lock(mutex_);
      Line& line = lines_.emplace_back();
      threads_.emplace_back(
          [=] { ReadAll(client, [=](const std::string& chunk) { Pass(broker, chunk); }); });
      threads_.emplace_back([this, broker, &line] {
        ReadAll(broker, [&](std::string chunk) { Hold(line, std::move(chunk)); });
      });
      threads_.emplace_back([this, client, &line] { Deliver(line, client); });
    }
  }

  void Hold(Line& line, std::string chunk) {
    const std::lock_guard lock(mutex_);
    if (!chunk.empty() && line.allowance == 0) return;
    if (withholds_receipts_ && chunk.find(R"("seq":)") != std::string::npos) return;
    chunk.resize(std::min(std::ssize(chunk), line.allowance));
    line.allowance -= std::ssize(chunk);
    bytes_to_clients_ += chunk.size();
    line.chunks.emplace_back(Clock::now() + delay_, std::move(chunk));
    line.filled.notify_one();
  }

  void Deliver(Line& line, int client) {
    for (bool open = true; open;) {
      std::unique_lock lock(mutex_);
      line.filled.wait(lock, [&] { return !line.chunks.empty(); });
      const auto [due, chunk] = std::move(line.chunks.front());
      line.chunks.pop_front();
      lock.unlock();
      std::this_thread::sleep_until(due);
      Pass(client, chunk);
      open = !chunk.empty();
    }
  }

  const sockaddr_in broker_;
  const Clock::duration delay_;
  const Listener listener_;
  std::atomic<std::uint64_t> bytes_to_clients_ = 0;
  std::atomic<bool> withholds_receipts_ = false;
  std::mutex mutex_;
  std::deque<Line> lines_;
  // The acceptor's own, until it ends.
  std::vector<int> sockets_;
  std::vector<std::jthread> threads_;
  std::thread acceptor_{[this] { Serve(); }};
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_NATS_RELAY_H_
