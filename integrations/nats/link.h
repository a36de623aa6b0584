// A socket to one NATS server, and all that qtree asks of the client library. The calling thread
// does all of the I/O: the client's own reader would share a TLS session with it, under no lock.
//
//   const Link::Inbox inbox = link.Subscribe("replies");
//   link.Send("question", "replies", "?");
//   const std::optional<Mail> reply = link.Await(inbox, Link::Clock::now() + kReplyLimit);
//
// It never reconnects: after a BrokerError, make another, so that nothing stale carries over. Every
// call has a time limit.

#ifndef QTREE_NATS_LINK_H_
#define QTREE_NATS_LINK_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

#include "nats/broker.h"

namespace qtree::nats {

inline constexpr std::chrono::milliseconds kReconnectPeriod(200);
// The longest that the broker may take over anything before it counts as away.
inline constexpr std::chrono::milliseconds kReplyLimit(3000);

class BrokerError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Trying again will not help until someone changes a setting, on this side or the broker's.
class Refusal : public BrokerError {
 public:
  using BrokerError::BrokerError;
};

class Silence : public BrokerError {
 public:
  Silence() : BrokerError("the broker does not answer") {}
};

// A message that has come in.
struct Mail {
  // Empty if it has none.
  [[nodiscard]] std::string_view Header(const char* name) const;
  // The number that ends its subject.
  [[nodiscard]] std::optional<std::uint64_t> tag() const;
  // It only says that nobody was listening to a request.
  [[nodiscard]] bool bounced() const { return owner == nullptr; }

  std::string_view subject = {};
  std::string_view reply_to = {};
  std::string_view bytes = {};
  std::shared_ptr<void> owner = {};
};

// Empty unless `digits` is a whole number.
std::optional<std::uint64_t> NumberIn(std::string_view digits);

class Link {
 public:
  using Clock = std::chrono::steady_clock;
  using Inbox = std::size_t;

  // Tries each server once, starting with number `first_server` modulo their count.
  Link(const Broker& broker, std::size_t first_server);
  ~Link();

  [[nodiscard]] std::size_t max_payload_bytes() const;

  Inbox Subscribe(const std::string& subject);
  // A subject that no other client has, and that ends in a dot.
  [[nodiscard]] static std::string NewReplyPrefix();

  // The message may stay in a buffer until the next Exchange. `reply_to` may be empty.
  void Send(const std::string& subject, const std::string& reply_to, std::string_view bytes);
  // Sends what it can, and reads once. It waits for the broker no longer than `limit`, or until
  // `wake_descriptor` is readable.
  void Exchange(Clock::duration limit, int wake_descriptor = -1);

  // The next of what has been read so far.
  std::optional<Mail> Take(Inbox inbox);
  std::optional<Mail> Await(Inbox inbox, Clock::time_point deadline);

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_LINK_H_
