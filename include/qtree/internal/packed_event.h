// Not part of the API: the form in which an event travels from Emit to its queue.

#ifndef QTREE_INTERNAL_PACKED_EVENT_H_
#define QTREE_INTERNAL_PACKED_EVENT_H_

#include <bit>
#include <cstdint>

#include "qtree/event.h"

namespace qtree::internal {

using WordPair = std::uint64_t __attribute__((vector_size(16), may_alias));

// The bytes of an Event, in four vector registers. Copying an event that was just built field by
// field would stall until all the caller's earlier stores had reached the cache.
struct PackedEvent {
  Op op() const noexcept { return static_cast<Op>(rest[1] & 7); }

  WordPair tree;  // Group and instance.
  WordPair round;
  WordPair parent;
  WordPair rest;
};

// An event that names no source comes from `source`.
inline PackedEvent Pack(const Event& event, SourceId source) noexcept {
  static_assert(std::endian::native == std::endian::little,
                "bit-fields are packed from the bottom");
  const std::uint64_t from = event.source != 0 ? SourceId{event.source} : source;
  const std::uint64_t bits = static_cast<std::uint64_t>(event.op) |
                             std::uint64_t{event.has_value} << 3 | from << 4 |
                             std::uint64_t{event.position} << 24;
  return {WordPair{event.group, event.instance}, WordPair{event.round.major, event.round.minor},
          WordPair{event.parent.major, event.parent.minor}, WordPair{event.value, bits}};
}

}  // namespace qtree::internal

#endif  // QTREE_INTERNAL_PACKED_EVENT_H_
