#include "live/status/socket.h"

#include <netdb.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <charconv>
#include <memory>
#include <stdexcept>
#include <system_error>

#include "io/text.h"

namespace qtree::live {
namespace {

void Require(bool succeeded) {
  if (!succeeded) throw std::system_error(errno, std::generic_category());
}

std::unique_ptr<addrinfo, void (*)(addrinfo*)> Resolve(const Address& address) {
  const bool is_ipv6 = address.host.starts_with('[');
  const std::string host = is_ipv6 ? address.host.substr(1, address.host.size() - 2) : address.host;
  addrinfo hints = {};
  hints.ai_family = is_ipv6 ? AF_INET6 : AF_INET;
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  const int error = getaddrinfo(host.c_str(), std::to_string(address.port).c_str(), &hints, &found);
  if (error != 0) throw std::runtime_error(gai_strerror(error));
  return {found, freeaddrinfo};
}

}  // namespace

Address Address::Parse(std::string_view text, std::string_view flag) {
  constexpr std::string_view kHostCharacters =
      "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_:[]";
  const std::size_t colon = text.rfind(':');
  const std::string_view host = colon == std::string_view::npos ? "" : text.substr(0, colon);
  const std::string_view digits = text.substr(colon + 1);
  std::uint16_t port = 0;
  const auto [end, error] = std::from_chars(digits.data(), digits.data() + digits.size(), port);
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  if (error != std::errc() || end != digits.data() + digits.size() ||
      host.find_first_not_of(kHostCharacters) != std::string_view::npos ||
      (!bracketed && host.find_first_of(":[]") != std::string_view::npos) ||
      (!host.empty() && host.find_first_not_of("0123456789-") == std::string_view::npos)) {
    throw std::invalid_argument(std::string(flag) + ": " + io::Quoted(text) +
                                " is not a port or HOST:PORT, such as 9464 or 10.0.0.9:9464");
  }
  return {std::string(host.empty() || host == "localhost" ? "127.0.0.1" : host), port};
}

Socket::Socket(int family)
    : descriptor_(socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)) {
  Require(descriptor_ >= 0);
}

Socket::~Socket() {
  if (descriptor_ >= 0) close(descriptor_);
}

Socket Socket::Listen(const Address& address) {
  const auto found = Resolve(address);
  Socket result(found->ai_family);
  const auto enable = [&](int level, int option) {
    const int on = 1;
    Require(setsockopt(result.descriptor_, level, option, &on, sizeof on) == 0);
  };
  enable(SOL_SOCKET, SO_REUSEADDR);  // A restart must not wait for old connections to expire.
  if (found->ai_family == AF_INET6) enable(IPPROTO_IPV6, IPV6_V6ONLY);
  Require(bind(result.descriptor_, found->ai_addr, found->ai_addrlen) == 0);
  Require(listen(result.descriptor_, SOMAXCONN) == 0);
  return result;
}

Socket Socket::Connect(const Address& address) {
  const auto found = Resolve(address);
  Socket result(found->ai_family);
  Require(connect(result.descriptor_, found->ai_addr, found->ai_addrlen) == 0 ||
          errno == EINPROGRESS);
  return result;
}

std::uint16_t Socket::local_port() const {
  sockaddr_in6 address = {};  // An IPv4 address is shorter, and has its port in the same place.
  socklen_t size = sizeof address;
  Require(getsockname(descriptor_, reinterpret_cast<sockaddr*>(&address), &size) == 0);
  return ntohs(address.sin6_port);
}

}  // namespace qtree::live
