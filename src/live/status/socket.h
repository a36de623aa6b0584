// Addresses and sockets, for both ends of the status port.

#ifndef QTREE_LIVE_STATUS_SOCKET_H_
#define QTREE_LIVE_STATUS_SOCKET_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

namespace qtree::live {

struct Address {
  // Takes "HOST:PORT", "[IPV6]:PORT", or a bare port, which means loopback. Throws
  // std::invalid_argument for anything else, naming `flag` as where it came from.
  static Address Parse(std::string_view text, std::string_view flag);

  [[nodiscard]] std::string text() const { return host + ':' + std::to_string(port); }

  std::string host;  // An IPv6 address keeps its brackets.
  std::uint16_t port = 0;
};

// Never blocks. Failures are std::runtime_error, with the cause alone.
class Socket {
 public:
  static Socket Listen(const Address& address);
  // Only begins to: a refusal shows at the first send.
  static Socket Connect(const Address& address);

  Socket(Socket&& other) noexcept : descriptor_(other.Release()) {}
  ~Socket();

  int Release() { return std::exchange(descriptor_, -1); }

  [[nodiscard]] int descriptor() const { return descriptor_; }
  [[nodiscard]] std::uint16_t local_port() const;

 private:
  explicit Socket(int family);

  int descriptor_;
};

}  // namespace qtree::live

#endif  // QTREE_LIVE_STATUS_SOCKET_H_
