// The short way from a record to an event of one kind. It is for records that have all that the
// kind needs, and nothing that it ignores or packs, as nearly all do.

#ifndef QTREE_FORMATS_JSONL_MOULD_H_
#define QTREE_FORMATS_JSONL_MOULD_H_

#include <cstdint>

#include "formats/event_parts.h"
#include "formats/jsonl/record.h"
#include "qtree/event.h"

namespace qtree::formats {

class Mould {
 public:
  Mould() = default;
  Mould(Kind kind, Protocol protocol, bool indexed) {
    using enum EventRecord::Field;
    if (kind > Kind::kApply && kind != Kind::kState) return;
    const Shape shape = ShapeOf(kind, protocol);
    needed_ = shape.needed;
    free_ = kOp | kSource | kGroup | (IsLog(protocol) ? 0U : kInstance) | (shape.optional & kValue);
    EventParts{.kind = kind, .indexed = indexed}.StoreIn(blank_, protocol, 0, 0);
  }

  [[nodiscard]] bool Fits(const EventRecord& record) const {
    return (record.fields & ~free_) == needed_ && (record.nulls & ~EventRecord::kParent) == 0;
  }

  void Cast(const EventRecord& record, SourceId source, std::uint64_t line, Event& event) const {
    event.group = record.group;
    event.instance = blank_.instance | record.instance;
    event.round = record.Has(EventRecord::kRound) ? record.round : kRoot;
    event.parent = record.Gives(EventRecord::kParent) ? record.parent : blank_.parent;
    const bool has_value = record.Has(EventRecord::kValue);
    event.value = has_value ? record.value : 0;
    event.position = line & kMaxPosition;
    event.op = blank_.op;
    event.has_value = has_value;
    event.source = source & kMaxSourceId;
  }

 private:
  unsigned needed_ = ~0U;
  unsigned free_ = 0;
  Event blank_;
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_JSONL_MOULD_H_
