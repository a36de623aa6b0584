#include <algorithm>
#include <bit>
#include <cstring>
#include <map>
#include <optional>
#include <stdexcept>
#include <thread>

#include "base/prefetch.h"
#include "base/wait_guard.h"
#include "qtree/ring.h"
#include "shm/cursors.h"
#include "shm/file.h"
#include "shm/layout.h"
#include "shm/reset_note.h"

namespace qtree {
namespace shm {
namespace {

bool IsReset(const Event& event) { return event.kind() == Kind::kReset; }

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

MappedFile CreateRing(const Paths& paths, const RingOptions& options, const Identity& identity) {
  const auto fill = [&](std::span<std::byte> room) {
    std::memcpy(room.data(), &identity, sizeof(identity));
    WriteName(options.source, room.subspan(NamesOffset(identity)));
  };
  while (true) {
    const FileId id = RandomId();
    auto ring = TryCreate(paths.Draft(id), paths.Ring(id), RingBytes(identity), options.mode, fill);
    if (ring) return std::move(*ring);
  }
}

}  // namespace
}  // namespace shm

class RingProducer::Impl {
 public:
  Impl(const RingOptions& options, const shm::Identity& identity)
      : paths_(options.name),
        ring_(shm::CreateRing(paths_, options, identity)),
        cursor_(header()->progress, identity.capacity_events),
        slots_(reinterpret_cast<shm::Slot*>(header() + 1)),
        slot_mask_(identity.capacity_events - 1),
        when_full_(options.when_full),
        patience_(options.patience),
        names_room_(ring_.mapping.bytes().subspan(shm::NamesOffset(identity) +
                                                  sizeof(shm::NameHeader) + options.source.size())),
        own_name_(options.source),
        mode_(options.mode) {}

  ~Impl() { cursor_.Close(); }

  bool TryEmit(const shm::PackedEvent& slot) {
    if (!Known(slot) || cursor_.Room(1) == 0) [[unlikely]] {
      return false;
    }
    cursor_.Publish(1,
                    [&](std::uint64_t number) { return Write(slots_, slot_mask_, number, slot); });
    return true;
  }

  [[gnu::noinline]] bool EmitSlowly(internal::WordPair tree, internal::WordPair round,
                                    internal::WordPair parent, internal::WordPair rest) noexcept {
    const auto event = std::bit_cast<Event>(shm::PackedEvent{tree, round, parent, rest});
    return Emit({&event, 1});
  }

  bool Emit(std::span<const Event> events) {
    bool all_published = true;
    while (!events.empty()) {
      const std::size_t room = cursor_.Room(events.size());
      const std::size_t count = PublishWhileTheyFit(events.first(room));
      events = events.subspan(count);
      if (count != 0) continue;
      if (shm::IsReset(events.front())) {
        all_published &= EmitReset(events.front());
        events = events.subspan(1);
      } else if (room != 0 || !AwaitRoom()) {
        // It has an unknown source, or there is no room for anything but a reset.
        const std::size_t lost =
            room != 0 ? 1 : std::ranges::find_if(events, shm::IsReset) - events.begin();
        NoteLost(lost);
        all_published = false;
        events = events.subspan(lost);
      }
    }
    return all_published;
  }

  SourceId Source(std::string_view name) {
    if (const auto found = sources_.find(name); found != sources_.end()) return found->second;
    const std::size_t used_bytes = shm::WriteName(name, names_room_);
    const SourceId id = static_cast<SourceId>(sources_.size()) + 1;
    sources_.emplace(name, id);
    names_room_ = names_room_.subspan(used_bytes);
    return id;
  }

  void NoteLost(std::uint64_t events) {
    lost_ += std::min(events, shm::kMaxCount - lost_);
    cursor_.SetLost(lost_);
  }

  void MarkPartial() { cursor_.MarkPartial(); }
  [[nodiscard]] std::uint64_t lost() const { return lost_; }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::microseconds kLongestNap{2000};

  [[nodiscard]] shm::Header* header() const {
    return reinterpret_cast<shm::Header*>(ring_.mapping.bytes().data());
  }

  [[nodiscard]] bool Known(const shm::PackedEvent& slot) const {
    return shm::SourceOf(slot) <= sources_.size();
  }

  [[gnu::cold]] bool EmitReset(const Event& reset) {
    const internal::WaitGuard guard;
    const auto named = std::ranges::find_if(
        sources_, [&](const auto& source) { return source.second == reset.source; });
    last_reset_lost_ = !TryLeaveNote(reset, named != sources_.end() ? named->first : own_name_);
    if (!last_reset_lost_) return true;
    cursor_.SetLostResets(++lost_resets_);
    NoteLost(1);
    return false;
  }

  // It waits for `patience` at most, since even a running sidecar may have to keep its notes.
  [[nodiscard]] bool TryLeaveNote(const Event& reset, std::string_view source) const {
    const bool waits = when_full_ == WhenFull::kWait && !last_reset_lost_;
    const Clock::time_point start = Clock::now();
    try {
      while (!shm::LeaveNote(paths_, reset, source, mode_)) {
        if (!waits || IsOutOfPatience(start)) return false;
        std::this_thread::sleep_for(kLongestNap);
      }
      return true;
    } catch (const std::exception&) {
      return false;
    }
  }

  [[nodiscard]] bool IsOutOfPatience(Clock::time_point since) const {
    return std::chrono::floor<std::chrono::milliseconds>(Clock::now() - since) >= patience_;
  }

  static bool Write(shm::Slot* slots, std::uint64_t mask, std::uint64_t number,
                    const shm::PackedEvent& event) {
    internal::PrefetchForWrite(&slots[number & mask], shm::kPrefetchSlots * sizeof(shm::Slot));
    shm::Store(event, shm::SealedTag(event, number), &slots[number & mask]);
    return true;
  }

  // Stops at a reset or an unknown source. Members are copied, since a slot may alias anything.
  std::size_t PublishWhileTheyFit(std::span<const Event> events) {
    return cursor_.Publish(events.size(),
                           [next = events.data(), slots = slots_, mask = slot_mask_,
                            sources = sources_.size()](std::uint64_t number) mutable {
                             const Event& event = *next++;
                             return event.source <= sources && !shm::IsReset(event) &&
                                    Write(slots, mask, number, internal::Pack(event, 0));
                           });
  }

  bool AwaitRoom() {
    if (when_full_ == WhenFull::kDrop || gave_up_at_ == cursor_.next()) return false;
    const internal::WaitGuard guard;
    std::chrono::microseconds nap(20);
    Clock::time_point last_seen = Clock::now();
    while (cursor_.Room(1) == 0) {
      if (ring_.file.LockedByOther(shm::Role::kSidecar)) {
        last_seen = Clock::now();
      } else if (IsOutOfPatience(last_seen)) {
        gave_up_at_ = cursor_.next();
        return false;
      }
      std::this_thread::sleep_for(nap);
      nap = std::min(2 * nap, kLongestNap);
    }
    return true;
  }

  const shm::Paths paths_;
  const shm::MappedFile ring_;
  shm::WriteCursor<shm::SharedWord> cursor_;
  shm::Slot* const slots_;
  const std::uint64_t slot_mask_;
  const WhenFull when_full_;
  const std::chrono::milliseconds patience_;
  // No sidecar came for this event, so there is no waiting until one makes room.
  std::optional<std::uint64_t> gave_up_at_;
  std::uint64_t lost_ = 0;
  std::map<std::string, SourceId, std::less<>> sources_;
  std::span<std::byte> names_room_;
  const std::string own_name_;
  const unsigned mode_;
  std::uint64_t lost_resets_ = 0;
  bool last_reset_lost_ = false;
};

RingProducer::RingProducer(const RingOptions& options)
    : impl_(std::make_unique<Impl>(options, shm::IdentityFor(options))) {}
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
SourceId RingProducer::Source(std::string_view name) { return impl_->Source(name); }
void RingProducer::NoteLost(std::uint64_t events) noexcept { impl_->NoteLost(events); }
void RingProducer::MarkPartial() noexcept { impl_->MarkPartial(); }
std::uint64_t RingProducer::lost() const noexcept { return impl_->lost(); }

}  // namespace qtree
