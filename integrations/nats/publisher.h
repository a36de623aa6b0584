// Sorts events into shards, and publishes them to a stream in batches. A message costs the broker
// far more than an event does, so batches fill for as long as earlier ones are on their way.
//
//   Publisher publisher(broker);
//   trace::ReadTraces(options, publisher);
//   const bool delivered = publisher.Close();

#ifndef QTREE_NATS_PUBLISHER_H_
#define QTREE_NATS_PUBLISHER_H_

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/event_sink.h"
#include "formats/recording/blocks.h"
#include "nats/broker.h"
#include "nats/message.h"
#include "nats/outbox.h"

namespace qtree::nats {

// The rings that a forwarder publishes. See Header for the first two.
struct Upstream {
  std::uint64_t origin = 0;
  std::uint64_t volume = 0;
  std::function<bool()> holds_reset = {};  // Called on another thread.
};

class Publisher final : public internal::EventSink {
 public:
  // `broker` must outlive this. Throws Refusal.
  explicit Publisher(const Broker& broker);
  // A forwarder's. It calls Publish and not Accept, and its batches wait for its own Seal.
  Publisher(const Broker& broker, const Upstream& upstream);

  void Start(Protocol protocol) override;
  SourceId Source(std::string_view name) override;
  // With the outbox full, this waits for the broker's patience once, and then drops and counts
  // until there is room again. It keeps the resets even then.
  void Accept(std::span<const Event> events) override;
  void NoteLost(std::uint64_t events) override;
  void MarkPartial() override;
  void Warn(std::string_view message) override;

  // From now on, the checkers know to wait for this publisher. Start does it too.
  void Announce();

  // Accept, for events that have waited elsewhere: they are only known to be newer than the last
  // SetSince. A `reset_id` of 0 stands for a new one.
  void Publish(std::span<const Event> events, std::uint64_t reset_id);
  // The same for an order, which is new.
  void Publish(const internal::Order& order);
  // All that was reported before the stream reached `sequence` is stored, and will not come again.
  void SetSince(std::uint64_t sequence);
  // Whether there is no more to gain by letting the batches fill.
  [[nodiscard]] bool ripe() const;
  // Sends every batch. All that it was told so far is stored once this ticket is.
  Ticket Seal();

  // Tells the checkers that earlier forwarders should have published this many events.
  void SetInherited(std::uint64_t events);
  // A message that gives the totals as of the last Seal, and is true once that is stored.
  [[nodiscard]] std::string Will() const;
  // Sends what an earlier forwarder left, if it is a will.
  void SendWill(std::string bytes);

  // Whether the broker has stored everything so far. See Outbox::AwaitStored.
  bool Flush(std::chrono::milliseconds patience) { return outbox_.AwaitStored(Seal(), patience); }
  // Says that nothing more will come, and flushes. See Header for `rings_gone`.
  bool Close(bool rings_gone = false);
  // The input failed, so the checkers must not take what they got for all that there was.
  void Abandon();

  [[nodiscard]] Outbox& outbox() { return outbox_; }
  [[nodiscard]] bool sent_reset() const { return sent_reset_; }
  // Dropped, or not known to be stored.
  [[nodiscard]] std::uint64_t undelivered_events() const;

 private:
  struct Batch {
    formats::recording::BlockEncoder encoder;
    std::uint64_t events = 0;
  };

  // The outbox's thread calls this, so that a batch does not wait for the caller's next event.
  void OnEmptyOutbox();
  [[nodiscard]] bool AwaitRoom();

  // The rest need the lock.
  void Take(std::span<const Event> events, std::uint64_t reset_id, bool has_room);
  void Drop(std::span<const Event> events, std::uint64_t reset_id);
  void Lose(std::uint64_t events);
  void Add(const Event& event);
  void AddOrder(const Event& order, std::uint64_t reset_id);
  [[nodiscard]] bool IsRipe() const;
  void WrapBatches();
  void Wrap(std::uint8_t shard, Letter::Type type);
  void Wrap(std::uint8_t shard, Letter::Type type, std::string_view records, std::uint64_t events);
  void WrapNotice();
  [[nodiscard]] Header Summary() const;
  Ticket Post() { return outbox_.Post(std::exchange(letters_, {})); }

  const Broker& broker_;
  mutable std::mutex mutex_;
  Header header_;  // What all messages share, and the running totals.
  std::array<Batch, kShards + 1> batches_;
  std::vector<std::uint64_t> totals_ = std::vector<std::uint64_t>(kShards + 1);
  std::size_t open_batches_ = 0;
  std::uint64_t unsealed_events_ = 0;
  std::vector<Letter> letters_;  // Empty between calls.

  // The caller's own.
  std::map<std::string, SourceId, std::less<>> ids_;
  std::vector<std::string_view> names_ = {""};
  std::size_t names_bytes_ = 0;

  std::uint64_t dropped_events_ = 0;
  std::size_t surplus_resets_ = 0;  // Posted since the outbox last had room.
  bool announced_ = false;
  bool sent_reset_ = false;
  bool dropping_ = false;
  bool warned_of_invalid_ = false;

  Outbox outbox_;  // Last, since its thread uses the rest.
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_PUBLISHER_H_
