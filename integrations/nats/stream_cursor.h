// A stream's messages from some point on, in the stream's order: all of them, or those of some
// topics. A consumer of nats-server 2.9 has one filter, so this merges several. A message is given
// once every other consumer is known to be past it, by a later message or by a heartbeat.

#ifndef QTREE_NATS_STREAM_CURSOR_H_
#define QTREE_NATS_STREAM_CURSOR_H_

#include <chrono>
#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "nats/connection.h"

namespace qtree::nats {

struct Delivery {
  Mail mail;
  std::uint64_t sequence = 0;
  std::uint64_t stored_at = 0;
};

class StreamCursor {
 public:
  // `connection` must outlive this. A replica that is behind starts before `first_sequence`.
  StreamCursor(Connection& connection, std::uint64_t first_sequence,
               const std::vector<std::string>& filters = {""});

  // Empty if there is none yet, which it waits for no longer than `limit`.
  std::optional<Delivery> Next(std::chrono::milliseconds limit);

  // Next has given all that it will up to this sequence.
  [[nodiscard]] std::uint64_t passed() const;
  // Whether the broker has answered, if only to say that it has nothing.
  [[nodiscard]] bool served() const { return served_; }
  [[nodiscard]] std::uint64_t messages_behind() const;

 private:
  // One consumer.
  struct Lane {
    // The lowest sequence that it can yet give.
    [[nodiscard]] std::uint64_t front() const {
      return queue.empty() ? scanned + 1 : queue.front().sequence;
    }

    std::string pull_subject;
    std::string reply_subject;
    Link::Inbox inbox = 0;
    std::uint64_t scanned = 0;  // The broker has sent all that matches up to here.
    std::deque<Delivery> queue = {};
    std::uint64_t deliveries = 0;
    std::uint64_t owed = 0;    // Asked for and yet to come.
    std::uint64_t unsent = 0;  // Matching, as of the last delivery.
    Link::Clock::duration silence = {};
  };

  Lane& Foremost();
  void Wait(std::chrono::milliseconds limit);
  void Pull(Lane& lane);
  void Enqueue(Lane& lane, Mail mail);
  static void HeedStatus(Lane& lane, const Mail& status);

  Link& link_;
  std::string pull_request_;
  std::vector<Lane> lanes_;
  bool served_ = false;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_STREAM_CURSOR_H_
