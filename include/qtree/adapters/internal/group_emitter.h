// What every adapter shares. Not part of the API.

#ifndef QTREE_ADAPTERS_INTERNAL_GROUP_EMITTER_H_
#define QTREE_ADAPTERS_INTERNAL_GROUP_EMITTER_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <type_traits>

#include "qtree/event.h"
#include "qtree/internal/range.h"

namespace qtree {
class Producer;
class RingProducer;
}  // namespace qtree

namespace qtree::internal {

template <typename E>
inline constexpr bool kIsOurs = std::is_same_v<E, Producer> || std::is_same_v<E, RingProducer>;

// Not asked of the type itself: one that derives from a producer must see all in its own Emit.
template <typename E>
inline constexpr bool kTakesRanges = kIsOurs<E>;

template <Emitter E>
void EmitRange(E& emitter, const Range& range) {
  if constexpr (kTakesRanges<E>) {
    static_cast<void>(emitter.EmitRange(range));
  } else {
    for (std::size_t index = 0; index < range.size(); ++index)
      static_cast<void>(emitter.Emit(range[index]));
  }
}

template <Emitter E>
class GroupEmitter {
 public:
  constexpr GroupEmitter(E& emitter, std::uint64_t group) noexcept
      : emitter_(&emitter), group_(group) {}

  // An emitter that drops an event counts the loss itself, so its result is of no use here.
  void Emit(const Event& event, std::uint64_t instance = 0) const {
    static_cast<void>(emitter_->Emit(event.InGroup(group_).InInstance(instance)));
  }

  void EmitIndexed(const Event& event) const {
    static_cast<void>(emitter_->Emit(Marked(event.InGroup(group_))));
  }

  void EmitBatch(const Event& first, std::span<const std::uint64_t> digests) const {
    EmitRange(*emitter_, Range(Pack(first.InGroup(group_), 0), digests));
  }
  void EmitIndexedBatch(const Event& first, std::span<const std::uint64_t> digests) const {
    EmitBatch(Marked(first), digests);
  }

 private:
  // The mark on an add shows in its `instance`, which an emitter of the user's own may read or
  // write out. So those get adds as they are, and the mark on every other event.
  static constexpr Event Marked(const Event& event) {
    return kIsOurs<E> || event.op != Op::kAdd ? event.Indexed() : event;
  }

  E* emitter_;
  std::uint64_t group_;
};

// Views count from 0, which is the root's round. A view of -1, for "none", wraps to the root.
constexpr Round RoundOfView(std::optional<std::uint64_t> view) noexcept {
  return view ? Round{*view + 1, 0} : kRoot;
}

// A phase of a view, in which a replica has one vote.
constexpr Round RoundOfVote(std::uint64_t view, std::uint64_t phase) noexcept {
  return {view + 1, phase};
}

}  // namespace qtree::internal

#endif  // QTREE_ADAPTERS_INTERNAL_GROUP_EMITTER_H_
