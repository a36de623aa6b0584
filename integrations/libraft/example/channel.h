// Datagrams among a few servers. It never waits, and may lose any of them.

#ifndef QTREE_INTEGRATIONS_LIBRAFT_EXAMPLE_CHANNEL_H_
#define QTREE_INTEGRATIONS_LIBRAFT_EXAMPLE_CHANNEL_H_

#include <arpa/inet.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <sstream>
#include <stdexcept>
#include <string>
#include <string_view>
#include <system_error>
#include <vector>

namespace qtree::libraft {

class Channel {
 public:
  // Listens on addresses[self]. It does not know who sends, so it takes loopback addresses only.
  Channel(const std::vector<std::string>& addresses, std::size_t self) {
    const sockaddr_in own = Parse(addresses.at(self));
    for (const std::string& address : addresses) {
      if (address != addresses[self]) others_.push_back(Parse(address));
    }
    socket_ = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (bind(socket_, reinterpret_cast<const sockaddr*>(&own), sizeof own) != 0) {
      const int error = errno;
      close(socket_);
      throw std::system_error(error, std::generic_category(), "cannot bind " + addresses[self]);
    }
  }
  Channel(const Channel&) = delete;
  Channel& operator=(const Channel&) = delete;
  ~Channel() { close(socket_); }

  void SendToOthers(std::string_view bytes) const {
    for (const sockaddr_in& other : others_) {
      sendto(socket_, bytes.data(), bytes.size(), 0, reinterpret_cast<const sockaddr*>(&other),
             sizeof other);
    }
  }

  // The bytes last until the next call.
  std::optional<std::string_view> Receive() {
    const ssize_t size = recv(socket_, buffer_.data(), buffer_.size(), 0);
    if (size < 0) return std::nullopt;
    return std::string_view(buffer_.data(), size);
  }

 private:
  static sockaddr_in Parse(const std::string& text) {
    std::istringstream in(text);
    std::string host;
    std::uint16_t port = 0;
    sockaddr_in address = {};
    if (!(std::getline(in, host, ':') >> port) || !in.eof() || !host.starts_with("127.") ||
        inet_pton(AF_INET, host.c_str(), &address.sin_addr) != 1) {
      throw std::invalid_argument(text + " is no loopback address, such as 127.0.0.1:9001");
    }
    address.sin_family = AF_INET;
    address.sin_port = htons(port);
    return address;
  }

  int socket_ = -1;
  std::vector<sockaddr_in> others_;
  std::array<char, 512> buffer_ = {};  // No bulletin is longer.
};

}  // namespace qtree::libraft

#endif  // QTREE_INTEGRATIONS_LIBRAFT_EXAMPLE_CHANNEL_H_
