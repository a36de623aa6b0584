// Addresses for servers that tests start.

#ifndef QTREE_TESTS_SUPPORT_LOOPBACK_H_
#define QTREE_TESTS_SUPPORT_LOOPBACK_H_

#include <arpa/inet.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <string>
#include <system_error>
#include <vector>

namespace qtree::test {

// Distinct "HOST:PORT" pairs. The host is a loopback address made from this process's id, so that
// no other test, and no outgoing connection, takes a port while its server is down.
inline std::vector<std::string> FreeLoopbackAddresses(std::size_t count) {
  const in_addr host = {htonl(0x7f400000U | static_cast<std::uint32_t>(getpid()))};
  std::vector<std::string> addresses;
  std::vector<int> sockets;
  int error = 0;
  while (addresses.size() < count && error == 0) {
    sockaddr_in address = {.sin_family = AF_INET, .sin_port = 0, .sin_addr = host, .sin_zero = {}};
    auto* generic = reinterpret_cast<sockaddr*>(&address);
    socklen_t size = sizeof address;
    const int fd = sockets.emplace_back(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
    if (bind(fd, generic, size) != 0 || getsockname(fd, generic, &size) != 0) error = errno;
    addresses.push_back(inet_ntoa(host) + (':' + std::to_string(ntohs(address.sin_port))));
  }
  for (const int fd : sockets) close(fd);
  if (error != 0) throw std::system_error(error, std::generic_category(), "no free loopback port");
  return addresses;
}

}  // namespace qtree::test

#endif  // QTREE_TESTS_SUPPORT_LOOPBACK_H_
