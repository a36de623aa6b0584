// Holds messages until the broker has stored them. A thread of its own connects, keeps a window of
// them in flight and sends again, so the caller waits only when it chooses to.

#ifndef QTREE_NATS_OUTBOX_H_
#define QTREE_NATS_OUTBOX_H_

#include <array>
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
#include "nats/shards.h"

namespace qtree::nats {

// A message on its way to the stream.
struct Letter {
  // Sending again can change the order, but a reset or a farewell is stored after all that was
  // posted before it, and before the rest.
  enum class Type : std::uint8_t {
    kPlain,
    kNotice,  // A later notice makes it needless.
    kReset,
    kFarewell,
  };

  std::string bytes;
  Type type = Type::kPlain;
  std::uint8_t shard = kEveryShard;
  std::uint64_t events = 0;
  std::uint64_t since = 0;  // See Header.
};

// Letters are numbered from 1, as they are posted.
using Ticket = std::uint64_t;

class Outbox {
 public:
  static constexpr std::size_t kCapacityBytes = std::size_t{16} << 20;

  // Each may be empty, and is called on the outbox's thread with no lock held.
  struct Hooks {
    std::function<void()> on_empty = {};       // Whenever it finds itself so.
    std::function<bool()> expects_reset = {};  // Whether one is yet to be posted.
  };

  // Throws Refusal if the broker is there and turns this client down. One that is away may come.
  Outbox(const Broker& broker, std::uint64_t publisher, Hooks hooks);
  // Discards what is left.
  ~Outbox();

  // Never waits or refuses: call AwaitRoom before each batch. Returns the last ticket so far.
  Ticket Post(std::vector<Letter> letters);

  // Each is false once the broker has stored nothing for as long as `patience`.
  bool AwaitRoom(std::chrono::milliseconds patience);
  bool AwaitStored(Ticket ticket, std::chrono::microseconds patience);

  // These count only letters with none missing before them.
  [[nodiscard]] Ticket stored_ticket() const { return stored_ticket_; }
  [[nodiscard]] std::uint64_t stored_events() const { return stored_events_; }
  [[nodiscard]] std::uint64_t stored_events(std::uint8_t shard) const {
    return stored_by_shard_[shard];
  }
  [[nodiscard]] bool empty() const { return held_bytes_ == 0; }
  [[nodiscard]] bool connected() const { return connected_; }
  // The stream has reached this sequence. While the broker answers, it is kReconnectPeriod old at
  // most.
  [[nodiscard]] std::uint64_t stream_sequence() const { return stream_sequence_; }

  // For roll calls: all that was reported before stream_sequence() returned this is stored.
  void Settle(std::uint64_t sequence) { settled_sequence_ = sequence; }

  // For roll calls.
  void set_has_producers(bool has) { has_producers_.store(has, std::memory_order_relaxed); }

 private:
  using Clock = Link::Clock;

  // Wakes the thread from its wait for the broker.
  class Bell {
   public:
    Bell();
    Bell(const Bell&) = delete;
    Bell& operator=(const Bell&) = delete;
    ~Bell();
    void Ring() const;
    void Hush() const;
    [[nodiscard]] int descriptor() const { return descriptor_; }

   private:
    const int descriptor_;
  };

  struct Flight {
    Letter letter;
    bool stored = false;
  };

  bool AwaitProgress(std::chrono::microseconds patience, const std::function<bool()>& done);
  void Run();
  void Connect();
  void GiveWayToResets();
  void Serve();
  void FillWindow();
  void Send(std::size_t from);
  // Whether the oldest letter was among them.
  bool TakeReceipts();
  void NoteAnswer(std::uint64_t stream_sequence);
  void NoteOutage(const BrokerError& error);

  const Broker& broker_;
  const std::uint64_t publisher_;
  const Hooks hooks_;
  const Bell bell_;

  // The thread's own, once it runs.
  std::optional<Connection> connection_;
  std::optional<Attendance> attendance_;
  std::deque<Flight> window_;  // From the oldest letter that is not stored.
  std::size_t window_bytes_ = 0;
  std::size_t outages_ = 0;
  std::string outage_cause_;

  // The atomics may be read without the lock.
  std::mutex mutex_;
  std::condition_variable posted_;
  std::condition_variable stored_;
  std::deque<Letter> queue_;
  Ticket posted_ticket_ = 0;
  std::atomic<std::size_t> held_bytes_ = 0;  // In the queue or the window.
  std::atomic<Ticket> stored_ticket_ = 0;
  std::atomic<std::uint64_t> stored_events_ = 0;
  std::array<std::atomic<std::uint64_t>, kShards + 1> stored_by_shard_ = {};
  std::atomic<std::uint64_t> stream_sequence_ = 0;
  std::atomic<std::uint64_t> settled_sequence_ = 0;
  std::atomic<bool> has_producers_ = true;
  std::atomic<bool> connected_ = false;
  std::atomic<bool> stopping_ = false;

  std::thread thread_;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_OUTBOX_H_
