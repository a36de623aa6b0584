#include "nats/publisher.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "base/model.h"
#include "base/text.h"
#include "io/console.h"
#include "shm/file.h"

namespace qtree::nats {
namespace {

// Leaves room in a message for the header, and for one more event with its source's name.
constexpr std::size_t kFullBatchBytes = kMaxMessageBytes - 2 * internal::kMaxSourceNameBytes;
constexpr std::size_t kMaxNameTableBytes = std::size_t{32} << 20;
// Once one more is dropped, so is all that follows, since it could be judged by the wrong history.
constexpr std::size_t kMaxSurplusResets = 65536;

// A ring allows longer names than a message does. The digest keeps them distinct.
std::string Shortened(std::string_view name) {
  if (name.size() <= internal::kMaxSourceNameBytes) return std::string(name);
  return std::string(name.substr(0, internal::kMaxSourceNameBytes / 2)) + "..." +
         std::to_string(Digest(name));
}

}  // namespace

Publisher::Publisher(const Broker& broker, Upstream upstream)
    : broker_(broker),
      header_{.publisher = shm::RandomId(), .origin = upstream.origin, .volume = upstream.volume},
      outbox_(broker, header_.publisher, std::move(upstream.holds_reset)) {}

void Publisher::Start(Protocol protocol) {
  header_.protocol = protocol;
  started_ = true;
  SendNotice();  // From now on, the checkers know to wait for this publisher.
}

SourceId Publisher::Source(std::string_view name) {
  std::string key = Shortened(name);
  if (const auto known = ids_.find(key); known != ids_.end()) return known->second;
  const std::size_t bytes = key.size() + 128;  // With its share of the tables.
  if (names_bytes_ + bytes > kMaxNameTableBytes) throw std::length_error("too many source names");
  names_bytes_ += bytes;
  const auto id = static_cast<SourceId>(names_.size());
  names_.emplace_back(ids_.emplace(std::move(key), id).first->first);
  return id;
}

void Publisher::Accept(std::span<const Event> events) {
  SetSince(stream_sequence());
  Publish(events, /*reset_id=*/0);
}

void Publisher::Publish(std::span<const Event> events, std::uint64_t reset_id) {
  if (surplus_resets_ > kMaxSurplusResets ||
      !outbox_.AwaitRoom(dropping_ ? std::chrono::seconds(0) : broker_.patience)) {
    return Drop(events, reset_id);
  }
  dropping_ = false;
  surplus_resets_ = 0;
  std::uint64_t invalid = 0;
  for (const Event& event : events) {
    // As a loss it reaches every partition, and each then doubts the run as one checker would.
    if (const std::string_view why = internal::WhyInvalid(event, header_.protocol); !why.empty()) {
      ++invalid;
      if (!std::exchange(warned_of_invalid_, true)) {
        Warn("invalid events count as lost; the first: " + std::string(why));
      }
      continue;
    }
    if (event.kind() == Kind::kReset) {
      SendReset(event, reset_id);
    } else if (const std::uint8_t shard = Add(event);
               batches_[shard].encoder.payload().size() >= kFullBatchBytes) {
      Send(shard);
    }
  }
  SendBatches();
  NoteLost(invalid);
}

void Publisher::NoteLost(std::uint64_t events) {
  if (events == 0) return;
  header_.lost += std::min(events, kMaxTotal - header_.lost);
  SendNotice();
}

void Publisher::MarkPartial() {
  if (!std::exchange(header_.partial, true)) SendNotice();
}

void Publisher::Warn(std::string_view message) { io::PrintWarning(message); }

void Publisher::SetInherited(std::uint64_t events) {
  header_.inherited = std::min(events, kMaxTotal);
  SendNotice();
}

bool Publisher::Close() {
  header_.closed = true;
  SendNotice();
  return Flush(broker_.patience);
}

void Publisher::Abandon() {
  if (!started_) return;
  NoteLost(1);
  Close();
}

void Publisher::Drop(std::span<const Event> events, std::uint64_t reset_id) {
  if (!std::exchange(dropping_, true)) {
    Warn(
        "the broker is away and the buffer is full; dropping and counting events until it is back");
  }
  std::uint64_t dropped = events.size();
  for (const Event& event : events) {
    if (event.kind() != Kind::kReset || ++surplus_resets_ > kMaxSurplusResets) continue;
    SendReset(event, reset_id);
    --dropped;
  }
  dropped_events_ += dropped;
  NoteLost(dropped);
}

std::uint8_t Publisher::Add(const Event& event) {
  const std::uint8_t shard = ShardOf(event, internal::ModelOf(header_.protocol));
  batches_[shard].encoder.Add(event, names_[event.source], header_.protocol);
  ++batches_[shard].events;
  return shard;
}

void Publisher::SendReset(const Event& reset, std::uint64_t reset_id) {
  SendBatches();
  header_.reset = reset_id != 0 ? reset_id : shm::RandomId();
  Send(Add(reset));
  header_.reset = 0;
  sent_reset_ = true;
}

void Publisher::SendBatches() {
  for (std::uint8_t shard = 0; shard <= kEveryShard; ++shard) {
    if (batches_[shard].events != 0) Send(shard);
  }
}

void Publisher::Send(std::uint8_t shard) {
  const Batch batch = std::exchange(batches_[shard], {});
  header_.shard = shard;
  header_.count = batch.events;
  header_.stored = outbox_.stored_events();
  std::string bytes = Encode({header_, batch.encoder.payload()});
  header_.first += batch.events;
  outbox_.Post({.bytes = std::move(bytes),
                .shard = shard,
                .end = header_.first,
                .is_notice = batch.events == 0,
                .is_reset = header_.reset != 0});
}

}  // namespace qtree::nats
