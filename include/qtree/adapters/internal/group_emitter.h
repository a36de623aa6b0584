// What every adapter shares. Not part of the API.

#ifndef QTREE_ADAPTERS_INTERNAL_GROUP_EMITTER_H_
#define QTREE_ADAPTERS_INTERNAL_GROUP_EMITTER_H_

#include <cstdint>
#include <optional>

#include "qtree/event.h"

namespace qtree::internal {

template <Emitter E>
class GroupEmitter {
 public:
  constexpr GroupEmitter(E& emitter, std::uint64_t group) noexcept
      : emitter_(&emitter), group_(group) {}

  // An emitter that drops an event counts the loss itself, so its result is of no use here.
  void Emit(const Event& event, std::uint64_t instance = 0) const {
    static_cast<void>(emitter_->Emit(event.InGroup(group_).InInstance(instance)));
  }

 private:
  E* emitter_;
  std::uint64_t group_;
};

// Views count from 0, which is the root's round. A view of -1, for "none", wraps to the root.
constexpr Round RoundOfView(std::optional<std::uint64_t> view) noexcept {
  return view ? Round{*view + 1, 0} : kRoot;
}

}  // namespace qtree::internal

#endif  // QTREE_ADAPTERS_INTERNAL_GROUP_EMITTER_H_
