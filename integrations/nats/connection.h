// One connection to a stream, and all that qtree asks of the NATS client. It never reconnects:
// after a BrokerError, make another, so that nothing stale carries over. Every call has a time
// limit.

#ifndef QTREE_NATS_CONNECTION_H_
#define QTREE_NATS_CONNECTION_H_

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <set>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "nats/broker.h"

namespace qtree::nats {

inline constexpr std::chrono::milliseconds kReconnectPeriod(200);

class BrokerError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Trying again will not help until someone changes a setting, on this side or the broker's.
class Refusal : public BrokerError {
 public:
  using BrokerError::BrokerError;
};

// A message on its way to the stream.
struct Letter {
  std::string bytes;
  std::uint8_t shard = 0;
  std::uint64_t end = 0;   // The publisher's events up to the end of this message.
  bool is_notice = false;  // It has no events, so a later notice makes it needless.
  bool is_reset = false;
};

struct Delivery {
  std::string_view bytes;  // Good until the next call.
  std::uint64_t sequence = 0;
  std::int64_t stored_at = 0;
  std::uint64_t messages_behind = 0;
};

class Connection {
 public:
  // The sequence numbers that the stream holds. When it is empty, `first` is 0 or above `last`.
  struct Extent {
    std::uint64_t first = 0;
    std::uint64_t last = 0;
  };

  // Creates the stream if it is missing. `broker` must outlive this.
  explicit Connection(const Broker& broker);
  ~Connection();

  // As it was on connecting.
  [[nodiscard]] Extent extent() const;
  [[nodiscard]] bool broken() const;
  // The newest sequence that this connection has heard of, and a request to hear again.
  [[nodiscard]] std::uint64_t last_sequence() const;
  void RefreshLastSequence();

  // Sends them all before waiting. If it throws, those that may not be stored remain.
  void Store(std::vector<Letter>& letters);
  // Publishes to a subject that nothing stores, and waits until the broker has read it all. This is
  // the floor that benchmarks hold JetStream against.
  void PublishPlain(const std::vector<Letter>& letters);

  // Call once, and then Next gives each retained message from there on, in order.
  void ReadFrom(std::uint64_t sequence);
  std::optional<Delivery> Next(std::chrono::milliseconds wait);
  // Whether the broker has answered Next, if only to say that it has nothing.
  [[nodiscard]] bool served() const;

  // A roll call tells a publisher that is quiet from one that is gone.
  void AnswerRollCalls(std::uint64_t publisher);
  std::set<std::uint64_t> Absentees(std::set<std::uint64_t> publishers);

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_CONNECTION_H_
