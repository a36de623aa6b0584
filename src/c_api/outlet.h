// What the C adapters and tellers emit to.

#ifndef QTREE_C_API_OUTLET_H_
#define QTREE_C_API_OUTLET_H_

#include "c_api/support.h"
#include "qtree/adapters/internal/group_emitter.h"
#include "qtree/event.h"

namespace qtree::c {

struct Outlet {
  void Emit(const Event& event) const noexcept {
    if (producer != nullptr) producer->Emit({&event, 1});
  }
  void EmitRange(const internal::Range& range) const noexcept {
    if (producer != nullptr) producer->EmitRange(range);
  }

  qtree_producer* producer;
};

}  // namespace qtree::c

template <>
inline constexpr bool qtree::internal::kIsOurs<qtree::c::Outlet> = true;

#endif  // QTREE_C_API_OUTLET_H_
