// Everything that is stored in shared memory. Any change here needs a new version.
//
//   a ring:    Header | Slot[capacity_events] | names_bytes of (NameHeader, text)
//   a note:    NoteHeader | Cut[cuts] | the source's name | Digest of all that (8 bytes)
//   version 2: NoteHeader | Cut[cuts] | OrderHeader | comment | name or id | Digest | Answer
//   a ledger:  LedgerRecord
//
// Version 2 of a ring has the shape of version 1. Its slots may hold all that an Event can, it has
// `lost_resets` and `attached` where there were zeros, and its resets are in notes: see
// reset_note.h.
//
// Version 3 adds ranges. One of n events has n numbers and n slots, so every count stays a count of
// events. But it touches few of those slots: the first is its first event, with a RangeValue and a
// RangeTag, and its digests fill the next.

#ifndef QTREE_SHM_LAYOUT_H_
#define QTREE_SHM_LAYOUT_H_

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "qtree/event.h"
#include "qtree/internal/packed_event.h"
#include "shm/cursors.h"

namespace qtree::shm {

using Magic = std::array<char, 8>;
inline constexpr Magic kRingMagic = {'Q', 'T', 'R', 'E', 'E', 'R', 'N', 'G'};
inline constexpr Magic kLedgerMagic = {'Q', 'T', 'R', 'E', 'E', 'L', 'D', 'G'};
inline constexpr Magic kNoteMagic = {'Q', 'T', 'R', 'E', 'E', 'R', 'S', 'T'};
inline constexpr std::uint32_t kOldestRingVersion = 1;
inline constexpr std::uint32_t kRingVersion = 3;
inline constexpr std::uint32_t kResetNoteVersion = 1;  // So that any sidecar can take a reset.
inline constexpr std::uint32_t kNoteVersion = 2;
inline constexpr std::uint32_t kLedgerVersion = 1;

inline constexpr std::uint64_t kMaxCapacityEvents = std::uint64_t{1} << 24;
inline constexpr std::uint64_t kMaxNamesBytes = std::uint64_t{8} << 20;
// No true count gets this far, and a sum of counts has room to spare.
inline constexpr std::uint64_t kMaxCount = std::uint64_t{1} << 60;

inline constexpr std::uint64_t kMaxRangeEvents = 128;
// No range spans a multiple of this, so a reader can free slots up to one without looking at them.
constexpr std::uint64_t GrainOf(std::uint64_t capacity_events) {
  return std::max<std::uint64_t>(capacity_events / 64, 1);
}

// How far ahead both sides fetch slots, which are in the other side's cache.
inline constexpr std::uint64_t kPrefetchSlots = 16;

// The bytes of a file that its users lock, in every version. The kernel drops a lock when its
// holder dies, and unlike a process id a lock means the same in every PID namespace.
enum class Role : std::uint8_t { kProducer = 0, kSidecar = 1 };

// Written once, before the ring gets its name.
struct Identity {
  Magic magic = kRingMagic;
  std::uint32_t version = kRingVersion;
  std::uint32_t protocol = 0;  // 1 + Protocol, or 0 if the producer did not say.
  std::uint64_t capacity_events = 0;
  std::uint64_t names_bytes = 0;
  std::uint64_t checksum = 0;

  friend bool operator==(const Identity&, const Identity&) = default;
};

using SharedWord = std::atomic<std::uint64_t>;

struct Header {
  Identity identity;
  Progress<SharedWord> progress;
};

struct Slot {
  std::uint64_t group;
  std::uint64_t instance;
  std::uint64_t round_major;
  std::uint64_t round_minor;
  std::uint64_t parent_major;
  std::uint64_t parent_minor;
  std::uint64_t value;
  std::uint64_t tag;  // An internal::Origin, with a checksum for its position.
};

// Source n is the nth name. Name 0 is the producer's own, and may be empty.
struct NameHeader {
  std::uint32_t size_bytes;
  std::uint32_t checksum;
};

// One order, and where it falls in each ring of the name.
struct NoteHeader {
  Magic magic = kNoteMagic;
  std::uint32_t version = kNoteVersion;
  std::uint32_t cuts = 0;
  std::uint64_t group = 0;
  std::uint64_t instance = 0;  // As in the event, where it may hold marks.
};

struct OrderHeader {
  enum Action : std::uint32_t { kRetire = 1, kRetireEverywhere = 2, kResolve = 3 };

  Action action;
  std::uint32_t comment_bytes;
};

// The sidecar writes its objection here, padded with zeros, before it removes the note.
using Answer = std::array<char, 256>;

struct Cut {
  std::uint64_t ring;
  std::uint64_t published;  // At the time of the reset, or kUnknownCut if it could not be read.
};
inline constexpr std::uint64_t kUnknownCut = UINT64_MAX;
inline constexpr std::size_t kMaxNotes = 1024;  // Of one name, at a time.

// What one sidecar leaves for the next: see ledger.h.
struct LedgerRecord {
  Magic magic = kLedgerMagic;
  std::uint64_t version = kLedgerVersion;
  std::uint64_t retired_events = 0;
  std::uint64_t last_retired_ring = 0;
  std::uint64_t checksum = 0;
};

static_assert(std::endian::native == std::endian::little && SharedWord::is_always_lock_free);
static_assert(sizeof(Identity) == 40 && offsetof(Identity, version) == 8);
static_assert(sizeof(Header) == 384 && offsetof(Header, progress.published) == 128 &&
              offsetof(Header, progress.lost) == 136 && offsetof(Header, progress.partial) == 144 &&
              offsetof(Header, progress.closed_at) == 152 &&
              offsetof(Header, progress.lost_resets) == 160 &&
              offsetof(Header, progress.released) == 256 &&
              offsetof(Header, progress.attached) == 264);
static_assert(sizeof(Slot) == 64 && sizeof(NameHeader) == 8 && sizeof(LedgerRecord) == 40);
static_assert(sizeof(NoteHeader) == 32 && sizeof(OrderHeader) == 8 && sizeof(Cut) == 16);
static_assert(kMaxNamesBytes / sizeof(NameHeader) <= kMaxSourceId + 1);

constexpr std::uint64_t NamesOffset(const Identity& identity) {
  return sizeof(Header) + identity.capacity_events * sizeof(Slot);
}
constexpr std::uint64_t RingBytes(const Identity& identity) {
  return NamesOffset(identity) + identity.names_bytes;
}
inline constexpr std::uint64_t kMaxRingBytes =
    RingBytes({.capacity_events = kMaxCapacityEvents, .names_bytes = kMaxNamesBytes});

// The checksums catch accidents, such as a stray write in the host. They do not stop a forger.

template <typename Record>
std::uint64_t RecordChecksum(const Record& record) {
  return Digest(std::as_bytes(std::span(&record, 1)).first(offsetof(Record, checksum)));
}

inline std::uint32_t NameChecksum(std::string_view name) {
  return static_cast<std::uint32_t>(Digest(name));
}

inline constexpr std::uint64_t kTagFields = internal::Origin::kAllButPosition;

// A slot is an Event with a checksum where the position was, so both sides handle it as a
// PackedEvent, in registers. RingRangeTest.Version3KeepsItsBytes pins it.
using internal::PackedEvent;

inline std::uint64_t TagOf(const PackedEvent& slot) { return slot.origin(); }
inline SourceId SourceOf(const PackedEvent& slot) {
  return internal::Origin::SourceOf(TagOf(slot));
}

// The tag that a slot should have as event `number`, which tells it from one of an earlier lap.
// Both sides pay for this on every event, hence a plain sum and one multiplication.
inline std::uint64_t SealedTag(const PackedEvent& slot, std::uint64_t number) {
  const std::uint64_t fields = TagOf(slot) & kTagFields;
  const internal::WordPair pairs = slot.tree + slot.round + slot.parent;
  const std::uint64_t sum = pairs[0] + pairs[1] + slot.rest[0] + fields + ~number;
  return (sum * 0x9e3779b97f4a7c15 & ~kTagFields) | fields;
}

// Never the tag of a single event.
inline std::uint64_t RangeTag(const PackedEvent& slot, std::uint64_t number) {
  return SealedTag(slot, number) ^ ~kTagFields;
}
// Its size in the low byte, under a checksum of the digests.
inline std::uint64_t RangeValue(std::uint8_t size, std::uint64_t sum_of_digests) {
  return (sum_of_digests * 0x9e3779b97f4a7c15 & ~std::uint64_t{UINT8_MAX}) | size;
}
static_assert(kMaxRangeEvents <= UINT8_MAX);

// Volatile, so that what is checked and what is used come from one reading of shared memory.
// A WordPair may alias anything.
inline PackedEvent Load(const Slot& slot) {
  const auto* pairs = reinterpret_cast<const volatile internal::WordPair*>(&slot);
  return {pairs[0], pairs[1], pairs[2], pairs[3]};
}

// `to` is a Slot or an Event, aligned to 16 bytes.
inline void Store(const PackedEvent& event, std::uint64_t last_word, void* to) {
  PackedEvent{event.tree, event.round, event.parent, internal::WordPair{event.rest[0], last_word}}
      .CopyTo(to);
}

}  // namespace qtree::shm

#endif  // QTREE_SHM_LAYOUT_H_
