// Not part of the API: the form in which an event travels from Emit to its queue.

#ifndef QTREE_INTERNAL_PACKED_EVENT_H_
#define QTREE_INTERNAL_PACKED_EVENT_H_

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>
#include <type_traits>

#include "qtree/event.h"
#include "qtree/internal/event_layout.h"

namespace qtree::internal {

using WordPair = std::uint64_t __attribute__((vector_size(16), may_alias));

// The bytes of an Event, in four vector registers. Copying an event that was just built field by
// field would stall until all the caller's earlier stores had reached the cache.
struct PackedEvent {
  std::uint64_t origin() const noexcept { return rest[1]; }
  Op op() const noexcept { return Origin::OpOf(origin()); }

  // Over an Event or a ring's slot, which must be aligned to 16 bytes.
  void CopyTo(void* event) const noexcept {
    auto* const bytes = static_cast<std::byte*>(__builtin_assume_aligned(event, alignof(WordPair)));
    // As a whole, it would be copied by way of the stack.
    const auto put = [bytes](std::size_t word, WordPair pair) {
      std::memcpy(bytes + 8 * word, &pair, sizeof pair);
    };
    put(kGroupWord, tree);
    put(kRoundWord, round);
    put(kParentWord, parent);
    put(kValueWord, rest);
  }

  WordPair tree;  // Group and instance.
  WordPair round;
  WordPair parent;
  WordPair rest;  // Value and origin.
};

// An event that names no source comes from `source`.
inline PackedEvent Pack(const Event& event, SourceId source) noexcept {
  const std::uint64_t from = event.source != 0 ? SourceId{event.source} : source;
  const std::uint64_t origin = Origin::Word(event.op, event.has_value, from, event.position);
  return {WordPair{event.group, event.instance}, WordPair{event.round.major, event.round.minor},
          WordPair{event.parent.major, event.parent.minor}, WordPair{event.value, origin}};
}

// Makes adjacent slots an array of events, with the bytes that they have: C++23's
// start_lifetime_as_array. A memmove creates the objects that its destination is then used as, and
// one onto itself compiles to nothing.
inline Event* AsEvents(void* slots, std::size_t count) noexcept {
  static_assert(std::is_trivially_copyable_v<Event>);
  return std::launder(static_cast<Event*>(std::memmove(slots, slots, count * sizeof(Event))));
}

}  // namespace qtree::internal

#endif  // QTREE_INTERNAL_PACKED_EVENT_H_
