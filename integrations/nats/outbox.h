// Holds messages until the broker has stored them. A thread of its own connects, sends and sends
// again, so the caller waits only when it chooses to. A reset is stored after all that was posted
// before it, and before the rest.

#ifndef QTREE_NATS_OUTBOX_H_
#define QTREE_NATS_OUTBOX_H_

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "nats/broker.h"
#include "nats/connection.h"
#include "nats/roll_call.h"

namespace qtree::nats {

// A message on its way to the stream.
struct Letter {
  std::string bytes;
  std::uint8_t shard = 0;
  std::uint64_t end = 0;   // The publisher's events up to the end of this message.
  bool is_notice = false;  // It has no events, so a later notice makes it needless.
  bool is_reset = false;
};

class Outbox {
 public:
  static constexpr std::size_t kCapacityBytes = std::size_t{16} << 20;

  // Throws Refusal if the broker is there and turns this client down. One that is away may come.
  // `expects_reset` says, on any thread, whether a reset is yet to be posted.
  Outbox(const Broker& broker, std::uint64_t publisher, std::function<bool()> expects_reset = {});
  // Discards what is left.
  ~Outbox();

  // Never waits or refuses: call AwaitRoom before each batch.
  void Post(Letter letter);

  // Each is false once the broker has stored nothing for as long as `patience`.
  bool AwaitRoom(std::chrono::milliseconds patience);
  bool AwaitEmpty(std::chrono::milliseconds patience);

  // The broker has all of this many events, from the first on.
  [[nodiscard]] std::uint64_t stored_events() const;
  [[nodiscard]] bool ever_stored() const;
  // The stream has reached this sequence. While the broker answers, it is kReconnectPeriod old at
  // most.
  [[nodiscard]] std::uint64_t stream_sequence() const { return stream_sequence_; }

 private:
  bool AwaitAtMost(std::size_t bytes, std::chrono::milliseconds patience);
  void Run();
  std::vector<Letter> TakeRound();
  void GiveWayToResets(const std::vector<Letter>& round);
  // False after a failure, which it has reported.
  bool TryStore(std::vector<Letter>& letters);
  void Store(std::vector<Letter>& letters);
  void Connect();
  void NoteOutage(const BrokerError& error);

  const Broker& broker_;
  const std::uint64_t publisher_;
  const std::function<bool()> expects_reset_;
  std::atomic<std::uint64_t> stream_sequence_ = 0;
  // The thread's own, once it runs.
  std::optional<Connection> connection_;
  std::optional<Attendance> attendance_;
  std::string outage_cause_;

  mutable std::mutex mutex_;
  std::condition_variable posted_;
  std::condition_variable stored_;
  std::deque<Letter> queue_;
  std::size_t held_bytes_ = 0;  // In the queue, or being sent.
  std::uint64_t stored_events_ = 0;
  std::uint64_t stored_rounds_ = 0;
  bool stopping_ = false;

  std::thread thread_;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_OUTBOX_H_
