#include "shm/ring_reader.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstring>
#include <string>
#include <utility>

#include "base/model.h"
#include "qtree/internal/prefetch.h"
#include "shm/protocol_fit.h"

namespace qtree::shm {
namespace {

// The fence stops the compiler from going back to shared memory for what was checked in the copy.
void CopyOnce(const void* shared, std::span<std::byte> copy) {
  std::memcpy(copy.data(), shared, copy.size());
  std::atomic_signal_fence(std::memory_order_seq_cst);
}

template <typename T>
T Snapshot(const void* shared) {
  T copy;
  CopyOnce(shared, std::as_writable_bytes(std::span(&copy, 1)));
  return copy;
}

RingError Corrupt(const std::string& cause) { return RingError("is corrupt: " + cause); }

RingError BadSlot(std::uint64_t number) {
  return Corrupt("event " + std::to_string(number + 1) + " fails its checksum");
}

RingError WrongSize(std::size_t size_bytes, std::size_t needed_bytes) {
  return RingError(std::string(size_bytes < needed_bytes ? "is truncated" : "is too long") +
                   ": it has " + std::to_string(size_bytes) + " bytes and needs " +
                   std::to_string(needed_bytes));
}

Identity SoundIdentity(std::span<const std::byte> memory) {
  if (memory.size() < sizeof(Header)) throw WrongSize(memory.size(), sizeof(Header));
  const auto identity = Snapshot<Identity>(memory.data());
  if (identity.magic != kRingMagic) throw Corrupt("it does not start as a ring does");
  if (identity.version < kOldestRingVersion || identity.version > kRingVersion) {
    throw RingError("has layout version " + std::to_string(identity.version) +
                    ", and this sidecar reads up to version " + std::to_string(kRingVersion) +
                    ": upgrade it");
  }
  if (identity.checksum != RecordChecksum(identity)) throw Corrupt("its header fails its checksum");
  if (!std::has_single_bit(identity.capacity_events) ||
      identity.capacity_events > kMaxCapacityEvents || identity.names_bytes > kMaxNamesBytes ||
      identity.protocol > internal::kProtocolCount) {
    throw Corrupt("its header has a field out of range");
  }
  if (memory.size() != RingBytes(identity)) throw WrongSize(memory.size(), RingBytes(identity));
  return identity;
}

std::uint64_t KeptEvents(Keeping keeping, std::uint64_t capacity_events) {
  if (keeping == Keeping::kNothing) return 0;
  return keeping == Keeping::kRecent ? capacity_events / 4 : capacity_events;
}

}  // namespace

RingReader::RingReader(std::span<std::byte> memory, Gate& gate, Keeping keeping,
                       const Reading& reading)
    : gate_(gate),
      identity_(SoundIdentity(memory)),
      header_(*reinterpret_cast<Header*>(memory.data())),
      slots_(reinterpret_cast<const Slot*>(memory.data() + sizeof(Header))),
      unread_names_(memory.subspan(NamesOffset(identity_))),
      cursor_(header_.progress, reading.read),
      claims_{.published = cursor_.next(), .lost = reading.lost},
      kept_events_(KeptEvents(keeping, identity_.capacity_events)),
      lost_resets_(reading.lost_resets) {
  const std::uint64_t published = cursor_.Look().published;
  if (cursor_.next() > published || published > kMaxCount) {
    throw Corrupt("its positions are out of range");
  }
  header_.progress.attached.store(1, std::memory_order_relaxed);
  cursor_.Release(reading.read);
  if (identity_.protocol == 0) return;
  const auto declared = static_cast<Protocol>(identity_.protocol - 1);
  const Fit fit = FitOf(declared, gate.protocol());
  if (fit == Fit::kMisjudged) throw RingError(DescribeMisfit(declared, gate.protocol()));
  if (fit == Fit::kPartial) {
    gate.sink().MarkPartial();
    gate.sink().Warn("a ring " + DescribeMisfit(declared, gate.protocol()));
  }
}

void RingReader::Read(std::size_t max_events, std::span<const Doubt> doubts) {
  const std::size_t count = std::min<std::uint64_t>(max_events, backlog_events());
  for (std::size_t done = 0; done < count;) done += DeliverBatch(count - done, doubts);
}

bool RingReader::TakeLostResets() {
  const std::uint64_t total = cursor_.LookAtLostResets();
  return std::exchange(lost_resets_, total) != total;
}

void RingReader::CheckIdentity() const {
  if (Snapshot<Identity>(&header_.identity) != identity_) throw Corrupt("its header has changed");
}

void RingReader::Look() {
  const Claims claims = cursor_.Look();
  if (claims.published < claims_.published ||
      claims.published - cursor_.next() > identity_.capacity_events ||
      claims.closed_at > claims.published + 1) {
    throw Corrupt("its positions are out of range");
  }
  if (claims.lost < claims_.lost || claims.lost > kMaxCount) {
    throw Corrupt("its count of losses is out of range");
  }
  if (claims.lost != claims_.lost) gate_.sink().NoteLost(claims.lost - claims_.lost);
  if (claims.partial && !claims_.partial) gate_.sink().MarkPartial();
  claims_ = claims;
}

std::size_t RingReader::DeliverBatch(std::size_t max_events, std::span<const Doubt> doubts) {
  const std::size_t index = cursor_.next() & (identity_.capacity_events - 1);
  const PackedEvent slot = Load(slots_[index]);
  const bool is_range = TagOf(slot) == RangeTag(slot, cursor_.next());
  if (!is_range && TagOf(slot) != SealedTag(slot, cursor_.next())) throw BadSlot(cursor_.next());
  while (SourceOf(slot) >= sources_.size()) LearnNextName();

  std::size_t count = 0;
  if (is_range) {
    count = DeliverRange(slot, doubts);
  } else {
    count = CopyOut(
        std::min<std::size_t>({max_events, Gate::kBatchEvents, identity_.capacity_events - index}));
    if (count == 0) throw BadSlot(cursor_.next());  // It has changed since.
    gate_.Deliver(count, cursor_.next(), doubts);
  }
  cursor_.Advance(count);
  if (kept_events_ < std::min(cursor_.next() + 1, identity_.capacity_events)) {
    // A successor must not start inside a range.
    const std::uint64_t grain = GrainOf(identity_.capacity_events);
    Release((cursor_.next() - kept_events_ + grain - 1) & ~(grain - 1));
  }
  return count;
}

std::size_t RingReader::DeliverRange(const PackedEvent& head, std::span<const Doubt> doubts) {
  const std::uint64_t first = cursor_.next();
  const std::uint64_t grain = GrainOf(identity_.capacity_events);
  const auto size = static_cast<std::uint8_t>(head.rest[0]);
  if (size < 2 ||
      size > std::min({kMaxRangeEvents, backlog_events(), grain - (first & (grain - 1))}) ||
      !internal::Range::MayStartWith(head.op())) {
    throw BadSlot(first);
  }
  const Slot* const slot = &slots_[first & (identity_.capacity_events - 1)];
  forecast_.Prefetch(slot, first, size, internal::PrefetchForRead);
  std::array<std::uint64_t, kMaxRangeEvents> copies;
  const std::span digests = std::span(copies).first(size);
  if (head.rest[0] != RangeValue(size, CopyDigests(slot + 1, size, digests.data())))
    throw BadSlot(first);

  const std::uint64_t origin =
      internal::Origin::Reissued(TagOf(head), sources_[SourceOf(head)], gate_.next_position());
  gate_.Deliver({{head.tree, head.round, head.parent, internal::WordPair{0, origin}}, digests},
                first, doubts);
  return size;
}

// Stops early at a range, or at an event that is damaged or has a new source.
std::size_t RingReader::CopyOut(std::size_t count) {
  const std::uint64_t first = cursor_.next();
  const Slot* const slots = slots_ + (first & (identity_.capacity_events - 1));
  const std::span<const SourceId> sources = sources_;
  const std::uint64_t first_position = gate_.next_position();
  Event* const batch = gate_.batch();
  for (std::size_t i = 0; i < count; ++i) {
    internal::PrefetchForRead(slots + i, 4 * kPrefetchSlots * sizeof(Slot));
    const PackedEvent slot = Load(slots[i]);
    if (TagOf(slot) != SealedTag(slot, first + i) || SourceOf(slot) >= sources.size())
        [[unlikely]] {
      return i;
    }
    const std::uint64_t source = sources[SourceOf(slot)];
    Store(slot, internal::Origin::Reissued(TagOf(slot), source, first_position + i), batch + i);
  }
  return count;
}

void RingReader::LearnNextName() {
  constexpr const char* kDamaged = "the name of a source is missing or damaged";
  if (unread_names_.size() < sizeof(NameHeader)) throw Corrupt(kDamaged);
  const auto header = Snapshot<NameHeader>(unread_names_.data());
  const std::span<const std::byte> text = unread_names_.subspan(sizeof(NameHeader));
  if (header.size_bytes > text.size()) throw Corrupt(kDamaged);
  const std::string name(reinterpret_cast<const char*>(text.data()), header.size_bytes);
  if (header.checksum != NameChecksum(name)) throw Corrupt(kDamaged);
  try {
    sources_.push_back(sources_.empty() && name.empty() ? 0 : gate_.sink().Source(name));
  } catch (const std::length_error& error) {
    throw RingError(std::string("has a source that cannot be taken on: ") + error.what());
  }
  unread_names_ = text.subspan(header.size_bytes);
}

}  // namespace qtree::shm
