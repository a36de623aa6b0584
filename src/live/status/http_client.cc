#include <fmt/format.h>
#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <charconv>
#include <stdexcept>
#include <system_error>

#include "io/text.h"
#include "live/status/http.h"

namespace qtree::live {
namespace {

// Sends `request`, and reads until the other end closes.
std::string Exchange(const Socket& socket, std::string_view request, std::chrono::seconds patience,
                     std::size_t max_bytes) {
  const auto start = std::chrono::steady_clock::now();
  std::string received;
  std::array<char, 65536> buffer;
  while (std::chrono::floor<std::chrono::seconds>(std::chrono::steady_clock::now() - start) <
         patience) {
    const bool is_sending = !request.empty();
    pollfd ready = {socket.descriptor(), is_sending ? short{POLLOUT} : short{POLLIN}, 0};
    if (poll(&ready, 1, /*timeout=*/100) <= 0) continue;
    const ssize_t size = is_sending ? send(ready.fd, request.data(), request.size(), MSG_NOSIGNAL)
                                    : recv(ready.fd, buffer.data(), buffer.size(), 0);
    if (size == 0) return received;
    if (size < 0) {
      if (errno != EAGAIN) throw std::system_error(errno, std::generic_category());
    } else if (is_sending) {
      request.remove_prefix(size);
    } else if (received.append(buffer.data(), size).size() > max_bytes) {
      throw std::runtime_error("its reply is too long");
    }
  }
  throw std::runtime_error("no reply in " + io::Counted(patience.count(), "second"));
}

Reply ParseReply(std::string_view text) {
  constexpr std::string_view kBreak = "\r\n";
  constexpr std::size_t kCodeOffset = std::string_view("HTTP/1.1 ").size();
  const std::size_t head_bytes = text.find("\r\n\r\n");
  if (!text.starts_with("HTTP/1.") || head_bytes == text.npos || head_bytes < kCodeOffset) {
    throw std::runtime_error("its reply is not HTTP: " + io::Quoted(text));
  }
  Reply reply = {.code = 0, .body = std::string(text.substr(head_bytes + 2 * kBreak.size()))};
  std::from_chars(text.data() + kCodeOffset, text.data() + head_bytes, reply.code);
  for (std::size_t at = text.find(kBreak); at < head_bytes;) {
    const std::size_t begin = at + kBreak.size();
    at = text.find(kBreak, begin);
    const std::string_view line = text.substr(begin, at - begin);
    const std::size_t colon = line.find(':');
    reply.headers[io::Folded(line.substr(0, colon))] = io::Trimmed(line.substr(colon + 1));
  }
  const auto length = reply.headers.find("content-length");
  if (length != reply.headers.end() && length->second != std::to_string(reply.body.size())) {
    throw std::runtime_error("its reply was cut short");
  }
  return reply;
}

}  // namespace

// Version 1.0 rules out chunks, and has the server close the connection.
Reply HttpGet(const Address& address, std::string_view path, std::chrono::seconds patience,
              std::size_t max_bytes) {
  const std::string request =
      fmt::format("GET {} HTTP/1.0\r\nHost: {}\r\n\r\n", path, address.text());
  return ParseReply(Exchange(Socket::Connect(address), request, patience, max_bytes));
}

}  // namespace qtree::live
