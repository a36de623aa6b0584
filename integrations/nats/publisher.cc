#include "nats/publisher.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "base/model.h"
#include "base/text.h"
#include "base/wire.h"
#include "io/console.h"
#include "shm/file.h"

namespace qtree::nats {
namespace {

// Leaves room in a message for the header, and for one more event with its source's name.
constexpr std::size_t kFullBatchBytes = kMaxMessageBytes - 2 * internal::kMaxSourceNameBytes;
// Batches are sent, however busy the broker is, once they average this much or total that much. The
// total is half of a ring of the default size, so that one half fills while the other is in flight.
constexpr std::uint64_t kRipeBatchEvents = 2048;
constexpr std::uint64_t kRipeEvents = 32768;
constexpr std::size_t kMaxNameTableBytes = std::size_t{32} << 20;
// Once one more is dropped, so is all that follows, since it could be judged by the wrong history.
constexpr std::size_t kMaxSurplusResets = 65536;

// A ring allows longer names than a message does. The digest keeps them distinct.
std::string Shortened(std::string_view name) {
  if (name.size() <= internal::kMaxSourceNameBytes) return std::string(name);
  return std::string(name.substr(0, internal::kMaxSourceNameBytes / 2)) + "..." +
         std::to_string(Digest(name));
}

// A reset is the same under any.
Protocol ProtocolOf(const Header& header) { return header.protocol.value_or(Protocol::kPaxos); }

}  // namespace

Publisher::Publisher(const Broker& broker)
    : broker_(broker),
      header_{.publisher = shm::RandomId()},
      outbox_(broker, header_.publisher, {.on_empty = [this] { OnEmptyOutbox(); }}) {}

Publisher::Publisher(const Broker& broker, const Upstream& upstream)
    : broker_(broker),
      header_{.publisher = shm::RandomId(), .origin = upstream.origin, .volume = upstream.volume},
      outbox_(broker, header_.publisher, {.expects_reset = upstream.holds_reset}) {}

void Publisher::Start(Protocol protocol) {
  {
    const std::lock_guard lock(mutex_);
    header_.protocol = protocol;
  }
  Announce();
}

void Publisher::Announce() {
  const std::lock_guard lock(mutex_);
  announced_ = true;
  WrapNotice();
  Post();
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
  const std::uint64_t since = outbox_.stream_sequence();
  const bool has_room = AwaitRoom();
  const std::lock_guard lock(mutex_);
  if (open_batches_ == 0) header_.since = since;
  Take(events, /*reset_id=*/0, has_room);
  if (IsRipe()) WrapBatches();
  Post();
}

void Publisher::Publish(std::span<const Event> events, std::uint64_t reset_id) {
  const bool has_room = AwaitRoom();
  const std::lock_guard lock(mutex_);
  Take(events, reset_id, has_room);
  Post();
}

void Publisher::Publish(const internal::Order& order) {
  if (order.event) {
    const Event event = order.event->From(order.subject.empty() ? 0 : Source(order.subject));
    return Publish({&event, 1}, /*reset_id=*/0);
  }
  std::string texts;
  wire::PutText(texts, order.subject);
  wire::PutText(texts, order.comment);
  const std::lock_guard lock(mutex_);
  WrapBatches();
  header_.reset = shm::RandomId();
  header_.resolves = true;
  Wrap(kEveryShard, Letter::Type::kReset, texts, 1);
  header_.reset = 0;
  header_.resolves = false;
  Post();
}

void Publisher::NoteLost(std::uint64_t events) {
  const std::lock_guard lock(mutex_);
  Lose(events);
  Post();
}

void Publisher::MarkPartial() {
  const std::lock_guard lock(mutex_);
  if (!std::exchange(header_.partial, true)) WrapNotice();
  Post();
}

void Publisher::Warn(std::string_view message) { io::PrintWarning(message); }

void Publisher::SetSince(std::uint64_t sequence) {
  const std::lock_guard lock(mutex_);
  header_.since = sequence;
  outbox_.Settle(sequence);
}

bool Publisher::ripe() const {
  const std::lock_guard lock(mutex_);
  return IsRipe();
}

Ticket Publisher::Seal() {
  const std::lock_guard lock(mutex_);
  WrapBatches();
  return Post();
}

void Publisher::SetInherited(std::uint64_t events) {
  const std::lock_guard lock(mutex_);
  header_.inherited = std::min(events, kMaxTotal);
  WrapNotice();
  Post();
}

std::string Publisher::Will() const {
  const std::lock_guard lock(mutex_);
  Header will = Summary();
  will.will = true;
  return Encode({will, Batch().encoder.payload()});
}

void Publisher::SendWill(std::string bytes) {
  try {
    if (Decode(bytes).header.will) outbox_.Post({{.bytes = std::move(bytes)}});
  } catch (const formats::recording::Damaged&) {  // NOLINT(bugprone-empty-catch)
    // Without it, a checker counts what it cannot vouch for as lost.
  }
}

bool Publisher::Close(bool rings_gone) {
  {
    const std::lock_guard lock(mutex_);
    WrapBatches();
    Header farewell = Summary();
    farewell.closed = true;
    farewell.rings_gone = rings_gone;
    letters_.push_back({Encode({farewell, Batch().encoder.payload()}), Letter::Type::kFarewell});
    Post();
  }
  return Flush(broker_.patience);
}

void Publisher::Abandon() {
  if (!announced_) return;
  NoteLost(1);
  Close();
}

std::uint64_t Publisher::undelivered_events() const {
  const std::lock_guard lock(mutex_);
  std::uint64_t events = dropped_events_ + header_.first - outbox_.stored_events();
  for (const Batch& batch : batches_) events += batch.events;
  return events;
}

void Publisher::OnEmptyOutbox() {
  const std::lock_guard lock(mutex_);
  WrapBatches();
  Post();
  if (outbox_.empty()) outbox_.Settle(outbox_.stream_sequence());
}

bool Publisher::AwaitRoom() {
  return surplus_resets_ <= kMaxSurplusResets &&
         outbox_.AwaitRoom(dropping_ ? std::chrono::seconds(0) : broker_.patience);
}

void Publisher::Take(std::span<const Event> events, std::uint64_t reset_id, bool has_room) {
  if (!has_room) return Drop(events, reset_id);
  dropping_ = false;
  surplus_resets_ = 0;
  const Protocol protocol = ProtocolOf(header_);
  std::uint64_t invalid = 0;
  for (const Event& event : events) {
    // As a loss it reaches every partition, and each then doubts the run as one checker would.
    if (const std::string_view why = internal::WhyInvalid(event, protocol); !why.empty()) {
      ++invalid;
      if (!std::exchange(warned_of_invalid_, true)) {
        Warn("invalid events count as lost; the first: " + std::string(why));
      }
    } else if (internal::IsOrder(event)) {
      AddOrder(event, reset_id);
    } else {
      Add(event);
    }
  }
  Lose(invalid);
}

void Publisher::Drop(std::span<const Event> events, std::uint64_t reset_id) {
  if (!std::exchange(dropping_, true)) {
    Warn(
        "the broker is away and the buffer is full; dropping and counting events until it is back");
  }
  std::uint64_t dropped = events.size();
  for (const Event& event : events) {
    if (!internal::IsOrder(event) || ++surplus_resets_ > kMaxSurplusResets) continue;
    AddOrder(event, reset_id);
    --dropped;
  }
  dropped_events_ += dropped;
  Lose(dropped);
}

void Publisher::Lose(std::uint64_t events) {
  if (events == 0) return;
  header_.lost += std::min(events, kMaxTotal - header_.lost);
  WrapNotice();
}

void Publisher::Add(const Event& event) {
  const Protocol protocol = ProtocolOf(header_);
  const std::uint8_t shard = ShardOf(event, internal::ModelOf(protocol));
  Batch& batch = batches_[shard];
  batch.encoder.Add(event, names_[event.source], protocol);
  if (batch.events++ == 0) ++open_batches_;
  ++unsealed_events_;
  if (batch.encoder.payload().size() >= kFullBatchBytes) Wrap(shard, Letter::Type::kPlain);
}

void Publisher::AddOrder(const Event& order, std::uint64_t reset_id) {
  WrapBatches();
  header_.reset = reset_id != 0 ? reset_id : shm::RandomId();
  header_.retires = internal::IsRetire(order);
  Add(order);
  Wrap(kEveryShard, Letter::Type::kReset);
  header_.reset = 0;
  header_.retires = false;
  sent_reset_ = true;
}

bool Publisher::IsRipe() const {
  const std::uint64_t batches = std::max<std::uint64_t>(open_batches_, 1);
  return outbox_.empty() || unsealed_events_ >= std::min(kRipeBatchEvents * batches, kRipeEvents);
}

void Publisher::WrapBatches() {
  for (std::uint8_t shard = 0; open_batches_ != 0; ++shard) {
    if (batches_[shard].events != 0) Wrap(shard, Letter::Type::kPlain);
  }
  unsealed_events_ = 0;
}

void Publisher::Wrap(std::uint8_t shard, Letter::Type type) {
  const Batch batch = std::exchange(batches_[shard], {});
  if (batch.events != 0) --open_batches_;
  Wrap(shard, type, batch.encoder.payload(), batch.events);
}

void Publisher::Wrap(std::uint8_t shard, Letter::Type type, std::string_view records,
                     std::uint64_t events) {
  header_.shard = shard;
  header_.count = events;
  header_.stored = outbox_.stored_events();
  header_.shard_first = totals_[shard];
  header_.shard_stored = outbox_.stored_events(shard);
  letters_.push_back({Encode({header_, records}), type, shard, events, header_.since});
  header_.first += events;
  totals_[shard] += events;
}

void Publisher::WrapNotice() {
  Wrap(kEveryShard,
       batches_[kEveryShard].events == 0 ? Letter::Type::kNotice : Letter::Type::kPlain);
}

// For a message that comes after all that has been wrapped.
Header Publisher::Summary() const {
  Header summary = header_;
  summary.shard = kEveryShard;
  summary.count = 0;
  summary.stored = summary.first;
  summary.shard_stored = summary.shard_first = totals_[kEveryShard];
  summary.totals = totals_;
  return summary;
}

}  // namespace qtree::nats
