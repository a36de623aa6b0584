// A read-only HTTP server, and enough of a client to ask it.

#ifndef QTREE_LIVE_STATUS_HTTP_H_
#define QTREE_LIVE_STATUS_HTTP_H_

#include <chrono>
#include <cstddef>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>

#include "live/status/socket.h"

namespace qtree::live {

struct Request {
  // Decoded, and empty if it is not there.
  [[nodiscard]] std::string_view Parameter(const std::string& name) const {
    const auto found = query.find(name);
    return found == query.end() ? std::string_view() : found->second;
  }

  std::string_view path;
  std::map<std::string, std::string> query = {};
};

struct Reply {
  unsigned code = 200;
  std::string body = {};
  std::map<std::string, std::string> headers = {};  // In lower case. Plain text is the default.
};

// One thread waits on all the connections, so a client that stalls holds up nobody else, and
// destruction waits for none.
class HttpServer {
 public:
  static constexpr unsigned kMaxConnections = 256;  // Further ones wait to be accepted.
  static constexpr unsigned kIdleSeconds = 5;
  // While this much waits for slow readers, large replies are refused.
  static constexpr std::size_t kMaxHeldBytes = std::size_t{32} << 20;

  // Answers GET and HEAD, on the server's thread.
  using Handler = std::function<Reply(const Request&)>;

  // Throws std::runtime_error if it cannot listen there.
  HttpServer(const Address& address, Handler handler);
  ~HttpServer();

  // With the port that the system chose, if it was asked for port 0.
  [[nodiscard]] const Address& address() const { return address_; }

 private:
  class Daemon;

  Address address_;
  std::unique_ptr<Daemon> daemon_;
};

// Throws std::runtime_error, with the cause alone, unless a whole reply comes in time. It follows
// no redirect, and uses no proxy.
Reply HttpGet(const Address& address, std::string_view path, std::chrono::seconds patience,
              std::size_t max_bytes = std::size_t{64} << 20);

}  // namespace qtree::live

#endif  // QTREE_LIVE_STATUS_HTTP_H_
