// Which fields each op has, for reading and for writing.

#ifndef QTREE_FORMATS_JSONL_SHAPE_H_
#define QTREE_FORMATS_JSONL_SHAPE_H_

#include "formats/event_parts.h"
#include "formats/jsonl/record.h"
#include "qtree/event.h"

namespace qtree::formats {

// Sets of EventRecord::Field. Any op may have a source, a group and an instance besides.
struct Shape {
  [[nodiscard]] constexpr unsigned used() const { return needed | optional; }

  unsigned needed = 0;
  unsigned optional = 0;
};

constexpr Shape ShapeOf(Kind kind, Protocol protocol) {
  using enum EventRecord::Field;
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

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_SHAPE_H_
