// The part of an event that a tree stores. The rest is implied by where it is stored.

#ifndef QTREE_CHECK_ACCOUNT_CLAIM_H_
#define QTREE_CHECK_ACCOUNT_CLAIM_H_

#include <cstddef>
#include <cstdint>
#include <cstring>

#include "qtree/event.h"
#include "qtree/internal/event_layout.h"
#include "qtree/internal/packed_event.h"

namespace qtree::internal {

inline constexpr Op kNoOp = static_cast<Op>(7);

struct Claim {
  static Claim Of(const Event& event) { return {event.value, Origin::Of(event)}; }
  // Stands in for an event whose details were folded away.
  static constexpr Claim Folded(Op op) {
    Claim claim = {};
    claim.origin.op = op;
    return claim;
  }

  bool present() const { return origin.op != kNoOp; }
  bool has_value() const { return origin.has_value; }

  // Of the kinds beyond Op, a log stores snapshots and replies, as applies with no value.
  static constexpr std::uint64_t kReplyMark = 1;
  bool is_reply() const { return origin.op == kTaggedOp && !has_value() && value == kReplyMark; }

  bool Contradicts(const Claim& other) const {
    return has_value() && other.has_value() && value != other.value;
  }

  // The group and instance are filled in when the event is reported.
  Event ToEvent(Round round, Round parent = kRoot) const {
    Event event = Event();
    if (origin.op == kTaggedOp) event = is_reply() ? Event::Reply(round) : Event::Snapshot(round);
    event.round = round;
    if (origin.op == Op::kAdd) event.parent = parent;
    event.value = has_value() || is_reply() ? value : 0;
    event.op = origin.op;
    event.has_value = origin.has_value;
    return event.From(origin.source).At(origin.position);
  }

  std::uint64_t value;
  Origin origin;
};

inline constexpr Claim kNoClaim = Claim::Folded(kNoOp);

// Events come from another core, or from main memory.
inline constexpr std::size_t kEventReadAheadBytes = 16 * sizeof(Event);
// New claims go into memory that was last used a whole budget ago, so it is fetched ahead.
inline constexpr std::size_t kColdWriteAheadBytes = 768;

// The steady loops are bound by their instructions, so they compare two fields at a time.
inline WordPair PairAt(const Event& event, std::size_t offset_bytes) {
  WordPair pair;
  std::memcpy(&pair, reinterpret_cast<const std::byte*>(&event) + offset_bytes, sizeof pair);
  return pair;
}
inline bool IsZero(WordPair pair) { return (pair[0] | pair[1]) == 0; }

// The next round, or the last one again.
constexpr Round Successor(Round round) {
  if (round == kLastRound) return round;
  return round.minor == UINT64_MAX ? Round{round.major + 1, 0}
                                   : Round{round.major, round.minor + 1};
}

// Of any round but the root.
constexpr Round Predecessor(Round round) {
  return {round.major - (round.minor == 0 ? 1 : 0), round.minor - 1};
}

// No round lies between the two.
constexpr bool Adjacent(Round lower, Round upper) {
  return lower.major == upper.major && upper.minor != 0 && lower.minor == upper.minor - 1;
}

}  // namespace qtree::internal

#endif  // QTREE_CHECK_ACCOUNT_CLAIM_H_
