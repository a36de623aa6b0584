// Which fields each op has in JSON Lines, for reading and for writing.

#ifndef QTREE_BASE_TRACE_SHAPE_H_
#define QTREE_BASE_TRACE_SHAPE_H_

#include "base/model.h"
#include "qtree/event.h"

namespace qtree::internal {

// Events under a header of this version are indexed; the versions differ in nothing else.
inline constexpr int kIndexedVersion = 2;

struct TraceFields {
  enum Field : unsigned {
    kOp = 1 << 0,
    kSource = 1 << 1,
    kGroup = 1 << 2,
    kInstance = 1 << 3,
    kRound = 1 << 4,
    kParent = 1 << 5,
    kValue = 1 << 6,
    kAfter = 1 << 7,
    kLast = 1 << 8,
    kLife = 1 << 9,
  };

  friend bool operator==(const TraceFields&, const TraceFields&) = default;
};

// Sets of TraceFields::Field. Any op may have a source, a group and an instance besides.
struct Shape {
  [[nodiscard]] constexpr unsigned used() const { return needed | optional; }

  unsigned needed = 0;
  unsigned optional = 0;
};

constexpr Shape ShapeOf(Kind kind, Protocol protocol) {
  using enum TraceFields::Field;
  const bool log = IsLog(protocol);
  switch (kind) {
    case Kind::kAdd:
      return {kRound | kParent, kValue};
    case Kind::kCommit:
      return {kRound, kValue};
    case Kind::kApply:
      return log ? Shape{kRound, kValue | kAfter} : Shape{kValue};
    case Kind::kBase:
      return {0, kRound};
    case Kind::kState:
      return log ? Shape{kRound, kValue} : Shape{kValue};
    case Kind::kSnapshot:
      return log ? Shape{kRound, kValue} : Shape{0, kValue};
    case Kind::kVote:
      return protocol == Protocol::kRaft ? Shape{kRound | kValue, kLast} : Shape{kRound | kValue};
    case Kind::kAck:
      return {kRound | kLife};
    case Kind::kRestart:
      return {kLast | kLife};
    case Kind::kLead:
    case Kind::kTruncate:
      return {kRound};
    default:
      return {};
  }
}

}  // namespace qtree::internal

#endif  // QTREE_BASE_TRACE_SHAPE_H_
