// One round of a log, in 30 bytes, and how rounds are cut down to fit.

#ifndef QTREE_CHECK_STORAGE_SLOT_H_
#define QTREE_CHECK_STORAGE_SLOT_H_

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>

#include "check/account/claim.h"

namespace qtree::internal {

// The half of a round that counts up from entry to entry. Its low bits are the round's key, and
// the round without them is its prefix.
//
// HotStuff's rounds may be blocks, (height, digest). Those share a prefix whatever their digests,
// and a slot's value is the rest of its round. So a key has room for one block of its height.
struct Axis {
  static constexpr std::uint32_t kKeys = 1 << 24;
  static constexpr std::uint64_t kAnyDigest = UINT64_MAX;

  constexpr bool IsBlock(Round round) const { return by_view && round.minor != 0; }

  constexpr std::uint64_t Step(Round round) const { return by_view ? round.major : round.minor; }
  constexpr std::uint64_t Fixed(Round round) const { return by_view ? round.minor : round.major; }

  constexpr std::uint32_t KeyOf(Round round) const { return Step(round) % kKeys; }
  constexpr Round PrefixOf(Round round) const {
    (by_view ? round.major : round.minor) -= KeyOf(round);
    if (IsBlock(round)) round.minor = kAnyDigest;
    return round;
  }
  constexpr Round At(Round prefix, std::uint32_t key) const {
    (by_view ? prefix.major : prefix.minor) += key;
    return prefix;
  }

  // How many rounds of a prefix are below `bound`. Of blocks, how many whole heights.
  [[gnu::always_inline]] constexpr std::uint32_t KeysBelow(Round prefix, Round bound) const {
    if (bound <= prefix) return 0;
    if (bound > At(prefix, kKeys - 1)) return kKeys;
    return KeyOf(bound) + (At(prefix, KeyOf(bound)) < bound ? 1 : 0);
  }
  constexpr std::uint32_t KeysThrough(Round prefix, Round last) const {
    return last == kLastRound ? kKeys : KeysBelow(prefix, Successor(last));
  }

  bool by_view;
};

// window_invariants.cc has the legal states. It has no initialisers, so that arrays of it cost
// nothing to create.
class [[gnu::packed]] Slot {
 public:
  enum Flag : std::uint32_t {
    kAdded = 1,
    kLinked = 2,  // Its add, or else an apply's `after`, names the slot before as its parent.
    kCommitted = 4,
    kValued = Origin::kHasValueBit,
    kApplied = 16,  // And not committed.
    kOnTrunk = 32,
    kFrozen = 64,  // Some rule has a say here, so only repeats are taken.
    // Also frozen. The round is kept elsewhere, and the other flags are part of what is true of it.
    kMoved = 128,
    kStandIn = kMoved | kFrozen,
    kAddedHere = kAdded | kLinked,
    kStanding = kAdded | kOnTrunk,  // What a round's child needs to know of it.
  };

  // One comparison of a mark settles both.
  static constexpr std::uint32_t Mark(std::uint32_t key, std::uint32_t flags) {
    return key << 8 | flags;
  }
  std::uint32_t mark() const { return mark_; }
  void set_mark(std::uint32_t mark) { mark_ = mark; }

  void Reset(std::uint32_t key, std::uint32_t flags) { mark_ = Mark(key, flags); }
  // As a segment's first slot, for a round that has these flags.
  void MakeStandIn(std::uint32_t key, std::uint32_t flags) {
    Reset(key, (flags & kStanding) | kStandIn);
  }
  // Frozen, and with a key that no search passes.
  void MakeLast() { Reset(Axis::kKeys - 1, kFrozen); }
  std::uint32_t key() const { return mark_ >> 8; }
  std::uint32_t flags() const { return mark_ & 0xFF; }
  bool Any(std::uint32_t flags) const { return (mark_ & flags) != 0; }
  bool All(std::uint32_t flags) const { return (mark_ & flags) == flags; }
  void Set(std::uint32_t flags) { mark_ |= flags; }
  void Clear(std::uint32_t flags) { mark_ &= ~flags; }

  // The event that gave the value, and the add if it did. Without a value, the add, or else the
  // apply that gave the link.
  bool has_claim() const { return Any(kAdded | kLinked | kValued); }
  Claim claim() const { return {value_, OriginIn(claim_)}; }
  void set_claim(const Event& event, std::uint32_t flags = 0) {
    Set(flags | (event.has_value ? kValued : Flag{}));
    CopyClaim(event);
  }
  // For a slot whose flags already say what it holds.
  void CopyClaim(const Event& event) {
    const WordPair claim = PairAt(event, offsetof(Event, value));
    std::memcpy(reinterpret_cast<std::byte*>(this) + offsetof(Slot, value_), &claim, sizeof claim);
  }
  std::uint64_t value() const { return value_; }
  const void* value_address() const {
    return reinterpret_cast<const std::byte*>(this) + offsetof(Slot, value_);
  }
  bool has_decided_value() const {
    return (mark_ & (kValued | kMoved)) == kValued && Any(kOnTrunk | kApplied);
  }
  void set_digest(Round block) { value_ = block.minor; }
  bool Confirms(const Event& event) const {
    return (Any(kValued) && value_ == event.value) || !event.has_value;
  }
  bool Contradicts(const Event& event) const { return Any(kValued) && !Confirms(event); }

  // The commit, or else the first apply that said something new.
  Claim decision() const {
    Claim claim = {0, OriginIn(decision_)};
    if (claim.has_value()) claim.value = value_;
    if (claim.origin.op == kPairedOp) claim.origin.op = Op::kApply;
    return claim;
  }
  void set_decision(const Event& event, std::uint32_t flags) {
    mark_ = (mark_ & ~kApplied) | flags;
    decision_ = std::bit_cast<std::uint64_t>(Origin::Of(event));
  }

  // For a repeat that confirms the slot's value. If only an apply had named that, the repeat is
  // kept: it may clear that replica of blame.
  bool is_claimed_by_apply() const {
    return (claim_ & Origin::kOpBits & ~static_cast<std::uint32_t>(Op::kCommit)) != 0;
  }
  void NoteRepeat(const Event& event) {
    if (is_claimed_by_apply() && event.has_value) [[unlikely]] {
      Any(kAdded) ? CopyClaim(event) : set_decision(event, 0);
    }
  }

  // A slot has at most one obligation, since a commit puts it on the trunk.
  bool awaits_trunk() const { return (mark_ & (kApplied | kOnTrunk | kMoved)) == kApplied; }
  bool awaits_add() const { return (mark_ & (kCommitted | kAdded | kMoved)) == kCommitted; }
  std::uint16_t since() const { return since_; }
  void set_since(std::uint16_t tick) { since_ = tick; }

 private:
  // By value, since no reference may bind to a packed member.
  static Origin OriginIn(std::uint64_t word) { return std::bit_cast<Origin>(word); }

  std::uint32_t mark_;  // The key, then the flags.
  std::uint16_t since_;
  std::uint64_t value_;
  std::uint64_t claim_;
  std::uint64_t decision_;
};
static_assert(sizeof(Slot) == 30);

}  // namespace qtree::internal

#endif  // QTREE_CHECK_STORAGE_SLOT_H_
