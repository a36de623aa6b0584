// Sorts events into shards, and publishes them to a stream in batches.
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
#include <span>
#include <string>
#include <string_view>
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
  explicit Publisher(const Broker& broker, Upstream upstream = {});

  void Start(Protocol protocol) override;
  SourceId Source(std::string_view name) override;
  // With the outbox full, this waits for the broker's patience once, and then drops and counts
  // until there is room again. It keeps the resets even then.
  void Accept(std::span<const Event> events) override;
  void NoteLost(std::uint64_t events) override;
  void MarkPartial() override;
  void Warn(std::string_view message) override;

  // Accept, for events that have waited elsewhere: they are only known to be newer than the last
  // SetSince. A `reset_id` of 0 stands for a new one.
  void Publish(std::span<const Event> events, std::uint64_t reset_id);
  // Whatever is published from now on was reported after stream_sequence() returned `sequence`.
  void SetSince(std::uint64_t sequence) { header_.since = sequence; }
  [[nodiscard]] std::uint64_t stream_sequence() const { return outbox_.stream_sequence(); }

  // Tells the checkers that earlier forwarders should have published this many events.
  void SetInherited(std::uint64_t events);

  // Whether the broker has stored everything so far. See Outbox::AwaitEmpty.
  bool Flush(std::chrono::milliseconds patience) { return outbox_.AwaitEmpty(patience); }
  // Says that nothing more will come, and flushes.
  bool Close();
  // The input failed, so the checkers must not take what they got for all that there was.
  void Abandon();

  [[nodiscard]] bool ever_stored() const { return outbox_.ever_stored(); }
  [[nodiscard]] bool sent_reset() const { return sent_reset_; }
  // Dropped, or not known to be stored.
  [[nodiscard]] std::uint64_t undelivered_events() const {
    return dropped_events_ + header_.first - outbox_.stored_events();
  }

 private:
  struct Batch {
    formats::recording::BlockEncoder encoder;
    std::uint64_t events = 0;
  };

  void Drop(std::span<const Event> events, std::uint64_t reset_id);
  // Returns its shard.
  std::uint8_t Add(const Event& event);
  void SendReset(const Event& reset, std::uint64_t reset_id);
  void SendBatches();
  void Send(std::uint8_t shard);
  void SendNotice() { Send(kEveryShard); }

  const Broker& broker_;
  Header header_;
  Outbox outbox_;
  bool started_ = false;
  std::array<Batch, kShards + 1> batches_;  // Empty between calls.

  std::map<std::string, SourceId, std::less<>> ids_;
  std::vector<std::string_view> names_ = {""};
  std::size_t names_bytes_ = 0;

  std::uint64_t dropped_events_ = 0;
  std::size_t surplus_resets_ = 0;  // Posted since the outbox last had room.
  bool sent_reset_ = false;
  bool dropping_ = false;
  bool warned_of_invalid_ = false;
};

}  // namespace qtree::nats

#endif  // QTREE_NATS_PUBLISHER_H_
