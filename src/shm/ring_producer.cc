#include <fcntl.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <map>
#include <optional>
#include <stdexcept>
#include <system_error>
#include <thread>

#include "base/prefetch.h"
#include "base/wait_guard.h"
#include "qtree/ring.h"
#include "shm/cursors.h"
#include "shm/file.h"
#include "shm/layout.h"

namespace qtree {
namespace shm {

struct RingFile {
  File file;
  Mapping mapping;
};

namespace {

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

RingId NewRingId() {
  RingId id = 0;
  while (id == 0) {
    if (getrandom(&id, sizeof(id), 0) < 0 && errno != EINTR) ThrowErrno("cannot name a ring");
  }
  return id;
}

// Takes every page now: tmpfs answers a first touch that it has no room for with SIGBUS.
void Reserve(const File& file, std::uint64_t size_bytes) {
  rlimit limit;
  // Going over this limit would raise SIGXFSZ in the host.
  int error = getrlimit(RLIMIT_FSIZE, &limit) == 0 && size_bytes > limit.rlim_cur ? EFBIG : EINTR;
  while (error == EINTR) {
    error = posix_fallocate(file.descriptor(), 0, static_cast<off_t>(size_bytes));
  }
  if (error != 0) {
    throw std::system_error(
        error, std::generic_category(),
        "cannot reserve " + std::to_string(size_bytes) + " bytes for a ring in " + kDirectory);
  }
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

// A ring gets its name only when it is whole and locked, so a sidecar never sees half of one.
RingFile CreateRing(const RingOptions& options, const Identity& identity) {
  const Paths paths(options.name);
  while (true) {
    const RingId id = NewRingId();
    File file(paths.Draft(id), O_CREAT | O_EXCL);
    try {
      // Until it is locked, a sidecar may take the draft for a dead producer's and remove it.
      if (!file.TryLock(Role::kProducer) || file.Status().st_nlink == 0) continue;
      if (fchmod(file.descriptor(), options.mode) != 0) ThrowErrno("cannot set the ring's mode");
      Reserve(file, RingBytes(identity));
      Mapping mapping(file, RingBytes(identity), MAP_POPULATE);
      std::memcpy(mapping.bytes().data(), &identity, sizeof(identity));
      WriteName(options.source, mapping.bytes().subspan(NamesOffset(identity)));
      if (std::rename(file.path().c_str(), paths.Ring(id).c_str()) != 0) {
        ThrowErrno("cannot rename " + file.path());
      }
      return {std::move(file), std::move(mapping)};
    } catch (...) {
      unlink(paths.Draft(id).c_str());
      throw;
    }
  }
}

}  // namespace
}  // namespace shm

class RingProducer::Impl {
 public:
  Impl(const RingOptions& options, const shm::Identity& identity)
      : ring_(shm::CreateRing(options, identity)),
        cursor_(header()->progress, identity.capacity_events),
        slots_(reinterpret_cast<shm::Slot*>(header() + 1)),
        slot_mask_(identity.capacity_events - 1),
        when_full_(options.when_full),
        patience_(options.patience),
        names_room_(ring_.mapping.bytes().subspan(
            shm::NamesOffset(identity) + sizeof(shm::NameHeader) + options.source.size())) {}

  ~Impl() { cursor_.Close(); }

  bool TryEmit(const shm::PackedEvent& slot) {
    if (!Known(slot) || cursor_.Room(1) == 0) [[unlikely]] {
      return false;
    }
    Publish(1, [&] { return slot; });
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
      if (room == 0) {
        if (AwaitRoom()) continue;
        NoteLost(events.size());
        return false;
      }
      std::size_t count = 0;
      while (count < room && Known(internal::Pack(events[count], 0))) ++count;
      Publish(count, [next = events.data()]() mutable { return internal::Pack(*next++, 0); });
      if (count < room) {
        NoteLost(1);
        all_published = false;
        ++count;
      }
      events = events.subspan(count);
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
  [[nodiscard]] shm::Header* header() const {
    return reinterpret_cast<shm::Header*>(ring_.mapping.bytes().data());
  }

  [[nodiscard]] bool Known(const shm::PackedEvent& slot) const {
    return shm::SourceOf(slot) <= sources_.size();
  }

  template <typename Next>
  void Publish(std::size_t count, Next next) {
    cursor_.Publish(count, [&next, slots = slots_, mask = slot_mask_](std::uint64_t number) {
      internal::PrefetchForWrite(&slots[number & mask], shm::kPrefetchSlots * sizeof(shm::Slot));
      const shm::PackedEvent event = next();
      shm::Store(event, shm::SealedTag(event, number), &slots[number & mask]);
    });
  }

  bool AwaitRoom() {
    using Clock = std::chrono::steady_clock;
    constexpr std::chrono::microseconds kLongestNap(2000);
    if (when_full_ == WhenFull::kDrop || gave_up_at_ == cursor_.next()) return false;
    const internal::WaitGuard guard;
    std::chrono::microseconds nap(20);
    Clock::time_point last_seen = Clock::now();
    while (cursor_.Room(1) == 0) {
      const Clock::time_point now = Clock::now();
      if (ring_.file.LockedByOther(shm::Role::kSidecar)) {
        last_seen = now;
      } else if (std::chrono::floor<std::chrono::milliseconds>(now - last_seen) >= patience_) {
        gave_up_at_ = cursor_.next();
        return false;
      }
      std::this_thread::sleep_for(nap);
      nap = std::min(2 * nap, kLongestNap);
    }
    return true;
  }

  const shm::RingFile ring_;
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
