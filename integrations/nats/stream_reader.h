// Feeds a Receiver every message that a stream retains, in order, through outages of the broker.
//
//   StreamReader reader(broker, receiver);
//   while (!stopping) reader.Poll();
//   reader.Finish();

#ifndef QTREE_NATS_STREAM_READER_H_
#define QTREE_NATS_STREAM_READER_H_

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>

#include "nats/broker.h"
#include "nats/connection.h"
#include "nats/feed.h"
#include "nats/receiver.h"

namespace qtree::nats {

class StreamReader {
 public:
  // Throws BrokerError if the broker refuses, or stays away for longer than its patience. The
  // receiver hears nothing before the first Poll. Both arguments must outlive this.
  StreamReader(const Broker& broker, Receiver& receiver);

  // Passes on the next message, or waits a moment for one. Throws Refusal if the broker will not
  // let it read, and never has.
  void Poll();

  // Reads all that was stored before the call, and settles the receiver's accounts.
  void Finish();

  [[nodiscard]] bool connected() const { return connection_.has_value(); }
  [[nodiscard]] std::uint64_t messages_behind() const { return messages_behind_; }

 private:
  using Clock = std::chrono::steady_clock;

  void NoteOutage(const BrokerError& error, std::chrono::milliseconds pause);
  void Resume();
  void Take(const Delivery& delivery);
  void SkipTo(std::uint64_t sequence);
  void StartOver();
  bool Drain();

  const Broker& broker_;
  Receiver& receiver_;
  std::optional<Connection> connection_;
  std::optional<Feed> feed_;
  bool ever_served_ = false;
  Clock::time_point retry_at_;
  std::string outage_cause_;
  // Of the last message read. Its time tells it from one that has since taken its number.
  std::uint64_t sequence_ = 0;
  std::optional<std::uint64_t> stored_at_;
  std::uint64_t messages_behind_ = 0;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_STREAM_READER_H_
