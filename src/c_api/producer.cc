// The half of the C API that needs no checker.

#include <algorithm>
#include <array>
#include <cstddef>
#include <memory>
#include <mutex>
#include <utility>

#include "base/model.h"
#include "c_api/event.h"
#include "c_api/support.h"
#include "c_api/voters.h"
#include "qtree/qtree_c.h"
#include "qtree/ring.h"
#include "qtree/voters.h"

namespace qtree::c {
namespace {

class RingHandle final : public qtree_producer {
 public:
  explicit RingHandle(const RingOptions& options) : ring_(options) {}

  bool Emit(std::span<const Event> events) noexcept override { return ring_.Emit(events); }
  bool EmitRange(const internal::Range& range) noexcept override { return ring_.EmitRange(range); }
  SourceId Source(std::string_view name) override { return ring_.Source(name); }
  void NoteLost(std::uint64_t events) noexcept override { ring_.NoteLost(events); }
  void MarkPartial() noexcept override { ring_.MarkPartial(); }

 private:
  RingProducer ring_;
};

class SharedHandle final : public qtree_producer {
 public:
  explicit SharedHandle(std::unique_ptr<qtree_producer> producer)
      : producer_(std::move(producer)) {}

  bool Emit(std::span<const Event> events) noexcept override {
    const std::lock_guard lock(mutex_);
    return producer_->Emit(events);
  }
  bool EmitRange(const internal::Range& range) noexcept override {
    const std::lock_guard lock(mutex_);
    return producer_->EmitRange(range);
  }
  SourceId Source(std::string_view name) override {
    const std::lock_guard lock(mutex_);
    return producer_->Source(name);
  }
  void NoteLost(std::uint64_t events) noexcept override {
    const std::lock_guard lock(mutex_);
    producer_->NoteLost(events);
  }
  void MarkPartial() noexcept override {
    const std::lock_guard lock(mutex_);
    producer_->MarkPartial();
  }

 private:
  std::unique_ptr<qtree_producer> producer_;
  std::mutex mutex_;
};

// Sends as a range the events that make one, for a caller that has no adapter of ours.
bool EmitGathered(qtree_producer& producer, std::span<const qtree_event> events) {
  constexpr std::size_t kChunkEvents = 128;
  std::array<internal::PackedEvent, kChunkEvents> converted;
  std::array<std::uint64_t, kChunkEvents> values;
  bool all_emitted = true;
  for (std::size_t size = 0; !events.empty(); events = events.subspan(size)) {
    size = std::min(events.size(), kChunkEvents);
    Event* const chunk = internal::AsEvents(converted.data(), size);
    std::transform(events.begin(), events.begin() + static_cast<std::ptrdiff_t>(size), chunk,
                   ToEvent);
    std::size_t sent = 0;
    for (std::size_t first = 0, end = 0; first < size; first = end) {
      values[first] = chunk[first].value;
      for (end = first + 1; end < size && internal::Range::Follows(chunk[end - 1], chunk[end]);
           ++end)
        values[end] = chunk[end].value;
      if (end - first < internal::Range::kMinEvents) continue;
      all_emitted &= producer.Emit({chunk + sent, chunk + first});
      all_emitted &=
          producer.EmitRange({internal::Pack(chunk[first], 0), {&values[first], end - first}});
      sent = end;
    }
    all_emitted &= producer.Emit({chunk + sent, chunk + size});
  }
  return all_emitted;
}

RingOptions ToRingOptions(const qtree_ring_options& from) {
  RingOptions options = {.name = Required(from.name, "name")};
  if (from.source != nullptr) options.source = from.source;
  if (from.protocol != nullptr) options.protocol = ToProtocol(from.protocol);
  options.when_full = ToWhenFull(from.when_full, options.when_full);
  Override(options.capacity_events, from.capacity_events);
  Override(options.patience, std::chrono::milliseconds(from.patience_ms));
  Override(options.mode, from.mode);
  return options;
}

}  // namespace

Protocol ToProtocol(const char* name) {
  if (const auto protocol = ParseProtocol(Required(name, "protocol"))) return *protocol;
  throw std::invalid_argument(std::string("unknown protocol \"") + name + "\"; use one of " +
                              internal::ProtocolNames());
}

WhenFull ToWhenFull(int when_full, WhenFull fallback) {
  switch (when_full) {
    case QTREE_FULL_DEFAULT:
      return fallback;
    case QTREE_FULL_DROP:
      return WhenFull::kDrop;
    case QTREE_FULL_WAIT:
      return WhenFull::kWait;
    default:
      throw std::invalid_argument("when_full must be 0, QTREE_FULL_DROP or QTREE_FULL_WAIT");
  }
}

}  // namespace qtree::c

uint64_t qtree_digest(const void* bytes, size_t size) {
  return qtree::Digest(std::span(static_cast<const std::byte*>(bytes), size));
}

qtree_event qtree_judge_change(qtree_round round, qtree_voter_sets from, qtree_voter_sets to,
                               const qtree_last_change* last) {
  namespace c = qtree::c;
  const qtree::VoterChange change = c::Guarded(nullptr, [&] {
    return qtree::JudgeChange(c::ToRound(round), c::ToVoterSets(from), c::ToVoterSets(to),
                              c::ToLastChange(last));
  });
  return c::ToC(qtree::Event::Members(c::ToRound(round), change), qtree::Protocol::kRaft);
}

bool qtree_emit(qtree_producer* producer, const qtree_event* event) {
  if (producer == nullptr || event == nullptr) return qtree_emit_batch(producer, nullptr, 1);
  const qtree::Event converted = qtree::c::ToEvent(*event);
  return producer->Emit({&converted, 1});
}

bool qtree_emit_batch(qtree_producer* producer, const qtree_event* events, size_t count) {
  if (producer == nullptr) return false;
  if (events == nullptr && count != 0) {
    producer->NoteLost(count);
    return false;
  }
  return qtree::c::EmitGathered(*producer, {events, count});
}

uint32_t qtree_producer_source(qtree_producer* producer, const char* name, qtree_error* error) {
  using qtree::c::Required;
  return qtree::c::Guarded(
      error, [&] { return Required(producer, "producer")->Source(Required(name, "name")); });
}

void qtree_producer_note_lost(qtree_producer* producer, uint64_t events) {
  if (producer != nullptr) producer->NoteLost(events);
}

void qtree_producer_mark_partial(qtree_producer* producer) {
  if (producer != nullptr) producer->MarkPartial();
}

qtree_producer* qtree_producer_share(qtree_producer* producer, qtree_error* error) {
  if (producer == nullptr) return nullptr;
  std::unique_ptr<qtree_producer> owned(producer);
  return qtree::c::Guarded(error, [&] { return new qtree::c::SharedHandle(std::move(owned)); });
}

void qtree_producer_close(qtree_producer* producer) { delete producer; }

qtree_producer* qtree_ring_open(const qtree_ring_options* options, qtree_error* error) {
  namespace c = qtree::c;
  return c::Guarded(
      error, [&] { return new c::RingHandle(c::ToRingOptions(*c::Required(options, "options"))); });
}

bool qtree_ring_reset(const char* name, uint64_t group, uint32_t patience_ms, qtree_error* error) {
  return qtree::c::Guarded(error, [&] {
    std::chrono::milliseconds patience = qtree::kResetPatience;
    qtree::c::Override(patience, std::chrono::milliseconds(patience_ms));
    qtree::ResetGroup(qtree::c::Required(name, "name"), group, patience);
    return true;
  });
}
