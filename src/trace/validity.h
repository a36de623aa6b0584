// Which events a trace may hold.

#ifndef QTREE_TRACE_VALIDITY_H_
#define QTREE_TRACE_VALIDITY_H_

#include <cstddef>
#include <string_view>

#include "base/model.h"
#include "qtree/event.h"

namespace qtree::trace {

inline constexpr std::size_t kMaxSourceNameBytes = 1024;

// Empty for an event that readers accept. A file has no producer to stand in for a missing source.
constexpr std::string_view WhyRefused(const Event& event, internal::Model model) {
  if (event.op == Op::kLead && event.source == 0) {
    return "a lead event needs a source: the replica that became leader";
  }
  return internal::WhyInvalid(event, model);
}

}  // namespace qtree::trace

#endif  // QTREE_TRACE_VALIDITY_H_
