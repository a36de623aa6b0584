#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstring>
#include <map>
#include <memory>
#include <new>
#include <optional>
#include <stdexcept>
#include <utility>
#include <vector>

#include "base/model.h"
#include "base/wait_guard.h"
#include "qtree/internal/prefetch.h"
#include "qtree/ring.h"
#include "shm/cursors.h"
#include "shm/file.h"
#include "shm/layout.h"
#include "shm/own_ring.h"
#include "shm/patience.h"
#include "shm/range_transfer.h"
#include "shm/reset_note.h"

namespace qtree {
namespace shm {
namespace {

// Greater in a forked child than in its parent.
constinit std::atomic<std::uint32_t> fork_depth = 0;

std::uint32_t ForkDepth() { return fork_depth.load(std::memory_order_relaxed); }

void WatchForks() {
  [[maybe_unused]] static const bool kWatching = [] {
    if (pthread_atfork(nullptr, nullptr, [] { ++fork_depth; }) != 0) throw std::bad_alloc();
    return true;
  }();
}

Identity IdentityFor(const RingOptions& options) {
  if (options.capacity_events == 0 || options.capacity_events > kMaxCapacityEvents) {
    throw std::invalid_argument("a ring holds from 1 to 16777216 events");
  }
  if (options.names_bytes > kMaxNamesBytes ||
      options.names_bytes < sizeof(NameHeader) + options.source.size()) {
    throw std::invalid_argument("names_bytes must hold the source's name, and be at most 8 MiB");
  }
  if (options.mode > 0777) throw std::invalid_argument("a ring's mode is at most 0777");
  Identity identity = {
      .protocol = options.protocol ? static_cast<std::uint32_t>(*options.protocol) + 1 : 0,
      .capacity_events = std::bit_ceil(options.capacity_events),
      .names_bytes = options.names_bytes};
  identity.checksum = RecordChecksum(identity);
  return identity;
}

// Returns the bytes used.
std::size_t WriteName(std::string_view name, std::span<std::byte> room) {
  if (room.size() < sizeof(NameHeader) + name.size()) {
    throw std::length_error("the ring has no room for another source's name");
  }
  const NameHeader header = {static_cast<std::uint32_t>(name.size()), NameChecksum(name)};
  std::memcpy(room.data(), &header, sizeof(header));
  std::ranges::copy(std::as_bytes(std::span(name)), room.data() + sizeof(header));
  return sizeof(header) + name.size();
}

}  // namespace
}  // namespace shm

class RingProducer::Impl {
 public:
  explicit Impl(const RingOptions& options)
      : options_(options),
        identity_(shm::IdentityFor(options)),
        paths_(options.name),
        slot_mask_(identity_.capacity_events - 1),
        names_used_bytes_(sizeof(shm::NameHeader) + options.source.size()) {
    shm::WatchForks();
    std::vector<std::byte> own_name(names_used_bytes_);
    shm::WriteName(options.source, own_name);
    OpenRing(own_name);
  }

  ~Impl() {
    if (inherited()) return;
    cursor_->Close();
    ring_->LetGo();
  }

  bool TryEmit(const shm::PackedEvent& slot) {
    if (inherited() || !Known(slot) || cursor_->Room(1) == 0) [[unlikely]] {
      return false;
    }
    cursor_->Publish(1,
                     [&](std::uint64_t number) { return Write(slots_, slot_mask_, number, slot); });
    return true;
  }

  [[gnu::noinline]] bool EmitSlowly(internal::WordPair tree, internal::WordPair round,
                                    internal::WordPair parent, internal::WordPair rest) noexcept {
    const auto event = std::bit_cast<Event>(shm::PackedEvent{tree, round, parent, rest});
    return Emit({&event, 1});
  }

  bool Emit(std::span<const Event> events) {
    if (!HasOwnRing()) [[unlikely]] {
      NoteLost(events.size());
      return events.empty();
    }
    bool all_published = true;
    while (!events.empty()) {
      const std::size_t room = cursor_->Room(events.size());
      const std::size_t count = PublishWhileTheyFit(events.first(room));
      events = events.subspan(count);
      if (count != 0) continue;
      if (internal::IsOrder(events.front())) {
        all_published &= EmitOrder(events.front());
        events = events.subspan(1);
      } else if (room != 0 || !AwaitRoom()) {
        // It has an unknown source, or there is no room for anything but an order.
        const std::size_t lost =
            room != 0 ? 1 : std::ranges::find_if(events, internal::IsOrder) - events.begin();
        NoteLost(lost);
        all_published = false;
        events = events.subspan(lost);
      }
    }
    return all_published;
  }

  // What does not fit goes singly, and so waits or is dropped.
  bool Emit(internal::Range range) {
    const bool as_range = range_chooser_.Chooses(range);
    bool all_published = true;
    for (std::size_t count = 0; !range.empty(); range = range.Without(count)) {
      count = as_range ? TryEmit(range) : 0;
      if (count != 0) continue;
      const shm::PackedEvent slot = range.front();
      all_published &= TryEmit(slot) || EmitSlowly(slot.tree, slot.round, slot.parent, slot.rest);
      count = 1;
    }
    return all_published;
  }

  SourceId Source(std::string_view name) {
    if (const auto found = sources_.find(name); found != sources_.end()) return found->second;
    if (!HasOwnRing()) throw std::runtime_error("this forked child could not make a ring");
    const std::size_t used_bytes = shm::WriteName(name, names().subspan(names_used_bytes_));
    const SourceId id = static_cast<SourceId>(sources_.size()) + 1;
    sources_.emplace(name, id);
    names_used_bytes_ += used_bytes;
    return id;
  }

  void NoteLost(std::uint64_t events) {
    const bool has_ring = HasOwnRing();
    lost_ += std::min(events, shm::kMaxCount - lost_);
    if (has_ring) cursor_->SetLost(lost_);
  }

  void MarkPartial() {
    if (HasOwnRing()) cursor_->MarkPartial();
  }

  [[nodiscard]] std::uint64_t lost() const { return lost_; }

 private:
  [[nodiscard]] std::span<std::byte> names() const {
    return ring_->bytes().subspan(shm::NamesOffset(identity_));
  }

  void OpenRing(std::span<const std::byte> first_names) {
    auto ring = std::make_unique<shm::OwnRing>(paths_, identity_, first_names, options_.mode);
    if (cursor_) cursor_->CloseForParent();
    cursor_.emplace(ring->header()->progress, identity_.capacity_events);
    slots_ = reinterpret_cast<shm::Slot*>(ring->header() + 1);
    ring_ = std::move(ring);
    opened_at_depth_ = shm::ForkDepth();
  }

  [[nodiscard]] bool inherited() const { return opened_at_depth_ != shm::ForkDepth(); }
  bool HasOwnRing() { return !inherited() || LeaveParentsRing(); }

  // A ring has one writer, so a forked child makes its own when it first needs one.
  [[gnu::cold]] bool LeaveParentsRing() {
    if (std::exchange(tried_at_depth_, shm::ForkDepth()) == shm::ForkDepth()) return false;
    const internal::WaitGuard guard;
    lost_ = lost_resets_ = 0;
    gave_up_at_.reset();
    try {
      OpenRing(names().first(names_used_bytes_));
      return true;
    } catch (const std::exception&) {
      shm::LeaveStrayStub(paths_);
      return false;
    }
  }

  [[nodiscard]] bool Known(const shm::PackedEvent& slot) const {
    return shm::SourceOf(slot) <= sources_.size();
  }

  [[gnu::cold]] bool EmitOrder(const Event& event) {
    if (event.kind() == Kind::kRetire && event.source > sources_.size()) {
      NoteLost(1);  // It must not fall on this producer's own source.
      return false;
    }
    const internal::WaitGuard guard;
    const auto named = std::ranges::find_if(
        sources_, [&](const auto& source) { return source.second == event.source; });
    last_reset_lost_ =
        !TryLeaveNote(event, named != sources_.end() ? named->first : options_.source);
    if (!last_reset_lost_) return true;
    cursor_->SetLostResets(++lost_resets_);
    NoteLost(1);
    return false;
  }

  // It waits for `patience` at most, since even a running sidecar may have to keep its notes.
  [[nodiscard]] bool TryLeaveNote(const Event& event, std::string_view source) const {
    const bool waits = options_.when_full == WhenFull::kWait && !last_reset_lost_;
    try {
      return shm::Patience(waits ? options_.patience : std::chrono::milliseconds(0)).Await([&] {
        return shm::LeaveNote(paths_, {event, std::string(source)}, {options_.mode});
      });
    } catch (const std::exception&) {
      return false;
    }
  }

  static bool Write(shm::Slot* slots, std::uint64_t mask, std::uint64_t number,
                    const shm::PackedEvent& event) {
    internal::PrefetchForWrite(&slots[number & mask], shm::kPrefetchSlots * sizeof(shm::Slot));
    shm::Store(event, shm::SealedTag(event, number), &slots[number & mask]);
    return true;
  }

  // Returns how many events it published, all at once.
  std::size_t TryEmit(const internal::Range& range) {
    if (inherited() || !Known(range.front())) return 0;
    const std::uint64_t number = cursor_->next();
    const std::uint64_t grain = shm::GrainOf(identity_.capacity_events);
    const std::uint64_t count = cursor_->Room(std::min<std::uint64_t>(
        {range.size(), shm::kMaxRangeEvents, grain - (number & (grain - 1))}));
    if (count < internal::Range::kMinEvents) return 0;

    shm::Slot* const slot = &slots_[number & slot_mask_];
    forecast_.Prefetch(slot, number, count, internal::PrefetchForWrite);
    const std::uint64_t sum = shm::CopyDigests(range.digests().data(), count, slot + 1);
    const shm::PackedEvent head =
        range.Head(0, shm::RangeValue(static_cast<std::uint8_t>(count), sum));
    shm::Store(head, shm::RangeTag(head, number), slot);
    return cursor_->Publish(count, [](std::uint64_t /*number*/) { return true; });
  }

  // Stops at an order or an unknown source. Members are copied, since a slot may alias anything.
  std::size_t PublishWhileTheyFit(std::span<const Event> events) {
    return cursor_->Publish(events.size(),
                            [next = events.data(), slots = slots_, mask = slot_mask_,
                             sources = sources_.size()](std::uint64_t number) mutable {
                              const Event& event = *next++;
                              return event.source <= sources && !internal::IsOrder(event) &&
                                     Write(slots, mask, number, internal::Pack(event, 0));
                            });
  }

  bool AwaitRoom() {
    if (options_.when_full == WhenFull::kDrop || gave_up_at_ == cursor_->next()) return false;
    const internal::WaitGuard guard;
    for (shm::Patience patience(options_.patience); cursor_->Room(1) == 0; patience.Nap()) {
      if (ring_->has_sidecar()) {
        patience.Renew();
      } else if (patience.exhausted()) {
        gave_up_at_ = cursor_->next();
        return false;
      }
    }
    return true;
  }

  const RingOptions options_;
  const shm::Identity identity_;
  const shm::Paths paths_;
  std::unique_ptr<shm::OwnRing> ring_;
  std::optional<shm::WriteCursor<shm::SharedWord>> cursor_;
  shm::Slot* slots_ = nullptr;
  const std::uint64_t slot_mask_;
  std::uint32_t opened_at_depth_ = 0;
  std::uint32_t tried_at_depth_ = 0;
  std::map<std::string, SourceId, std::less<>> sources_;
  std::size_t names_used_bytes_;
  // No sidecar came for this event, so there is no waiting until one makes room.
  std::optional<std::uint64_t> gave_up_at_;
  internal::RangeChooser range_chooser_;
  shm::RangeForecast forecast_;
  std::uint64_t lost_ = 0;
  std::uint64_t lost_resets_ = 0;
  bool last_reset_lost_ = false;
};

RingProducer::RingProducer(const RingOptions& options) : impl_(std::make_unique<Impl>(options)) {}
RingProducer::RingProducer(RingProducer&&) noexcept = default;
RingProducer& RingProducer::operator=(RingProducer&&) noexcept = default;
RingProducer::~RingProducer() = default;

[[gnu::flatten]] bool RingProducer::Send(internal::WordPair tree, internal::WordPair round,
                                         internal::WordPair parent,
                                         internal::WordPair rest) noexcept {
  return impl_->TryEmit({tree, round, parent, rest}) ||
         impl_->EmitSlowly(tree, round, parent, rest);
}
bool RingProducer::Emit(std::span<const Event> events) noexcept { return impl_->Emit(events); }
[[gnu::flatten]] bool RingProducer::EmitRange(const internal::Range& range) noexcept {
  return impl_->Emit(range);
}
SourceId RingProducer::Source(std::string_view name) { return impl_->Source(name); }
void RingProducer::NoteLost(std::uint64_t events) noexcept { impl_->NoteLost(events); }
void RingProducer::MarkPartial() noexcept { impl_->MarkPartial(); }
std::uint64_t RingProducer::lost() const noexcept { return impl_->lost(); }

}  // namespace qtree
