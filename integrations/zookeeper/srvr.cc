#include "zookeeper/srvr.h"

#include <fmt/format.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <charconv>
#include <cstdint>
#include <system_error>
#include <utility>

#include "io/text.h"
#include "members/log_file.h"

namespace qtree::zookeeper {
namespace {

constexpr std::string_view kCommand = "srvr";
constexpr std::chrono::milliseconds kAskInterval{100};
constexpr std::chrono::seconds kMeanAskInterval{1};
constexpr std::chrono::seconds kAskTimeout{5};

bool IsPort(const std::string& text) {
  std::uint16_t port = 0;
  const char* const end = text.data() + text.size();
  return std::from_chars(text.data(), end, port).ptr == end && port != 0;
}

}  // namespace

std::optional<Zxid> ParseSrvrReply(std::string_view reply) {
  std::optional<Zxid> zxid;
  for (std::size_t end = 0; (end = reply.find('\n')) != std::string_view::npos;
       reply.remove_prefix(end + 1)) {
    const std::string_view line = reply.substr(0, std::min(end, reply.find('\r')));
    if (line == "Mode: leader" || line == "Mode: follower" || line == "Mode: observer") return zxid;
    if (!zxid) zxid = ZxidAfter("Zxid: 0x", line);
  }
  return std::nullopt;
}

bool Pace::TryAsk(Time now) {
  spent_until_ = std::max(spent_until_, now - kSavedQuestions * kMeanAskInterval);
  if (now < next_ || now < spent_until_ + kMeanAskInterval) return false;
  next_ = now + kAskInterval;
  spent_until_ += kMeanAskInterval;
  return true;
}

void Pace::Refund() { spent_until_ -= kMeanAskInterval; }

Asker::Asker(const std::string& address) {
  const std::size_t colon = address.rfind(':');
  if (colon == 0 || colon == std::string::npos || !IsPort(address.substr(colon + 1))) {
    throw members::FileError("--ask takes HOST:PORT, not " + io::Quoted(address));
  }
  std::string host = address.substr(0, colon);
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  addrinfo hints = {};
  hints.ai_socktype = SOCK_STREAM;
  hints.ai_flags = AI_NUMERICSERV;
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(host.c_str(), &address[colon + 1], &hints, &found)) {
    throw members::FileError(
        fmt::format("--ask: cannot resolve {}: {}", io::Quoted(host), gai_strerror(error)));
  }
  addresses_.reset(found);
  address_ = found;
}

Asker::~Asker() {
  if (socket_ >= 0) close(socket_);
}

void Asker::Poll(Zxid logged) {
  if (socket_ < 0) {
    if (logged <= committed_ || !pace_.TryAsk(Clock::now())) return;
    began_ = Clock::now();
    if (const int error = Connect()) return Conclude(error);
  }
  const int error = Exchange();
  if (error != EAGAIN && error != EINTR) return Conclude(error);
  if (Clock::now() - began_ > kAskTimeout) Conclude(ETIMEDOUT);
}

void Asker::Forget() {
  last_answer_.reset();
  committed_ = 0;
}

int Asker::Connect() {
  socket_ = socket(address_->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (socket_ < 0) return errno;
  if (connect(socket_, address_->ai_addr, address_->ai_addrlen) == 0) return 0;
  return errno == EINPROGRESS ? 0 : errno;
}

int Asker::Exchange() {
  if (!sent_ && send(socket_, kCommand.data(), kCommand.size(), MSG_NOSIGNAL) < 0) return errno;
  sent_ = true;
  std::array<char, 1024> bytes = {};
  while (reply_.size() <= kMaxReplyBytes) {
    const ssize_t size = recv(socket_, bytes.data(), bytes.size(), 0);
    if (size <= 0) return size == 0 ? 0 : errno;
    reply_.append(bytes.data(), size);
  }
  return EMSGSIZE;
}

void Asker::Conclude(int error) {
  if (socket_ >= 0) close(std::exchange(socket_, -1));
  if (!std::exchange(sent_, false)) pace_.Refund();
  const std::string reply = std::exchange(reply_, {});
  const std::optional<Zxid> answer = ParseSrvrReply(reply);
  // A member that leaves its quorum applies its whole log, and one reply can straddle that moment.
  // So an answer counts once the next one bears it out.
  if (answer && last_answer_ && EpochOf(*answer) == EpochOf(*last_answer_)) {
    committed_ = std::min(*answer, *last_answer_);
  }
  last_answer_ = answer;
  if (answer) {
    trouble_.clear();
  } else if (error == 0) {
    trouble_ = "it says " + io::Quoted(reply.substr(0, reply.find('\n')));
  } else {
    trouble_ = std::generic_category().message(error);
    address_ = address_->ai_next != nullptr ? address_->ai_next : addresses_.get();
  }
}

}  // namespace qtree::zookeeper
