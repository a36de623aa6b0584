// Looks on while a run is checked.

#ifndef QTREE_TRACE_WATCHER_H_
#define QTREE_TRACE_WATCHER_H_

#include <span>
#include <string_view>

#include "qtree/event.h"
#include "qtree/report.h"

namespace qtree::trace {

// Calls never overlap.
class Watcher {
 public:
  virtual ~Watcher() = default;

  // Before any event that carries the id. It may be repeated.
  virtual void NameSource(SourceId id, std::string_view name) = 0;
  virtual void Accept(std::span<const Event> events) = 0;
  // Soon after the events that show it.
  virtual void Notice(const Violation& /*violation*/) {}
};

}  // namespace qtree::trace

#endif  // QTREE_TRACE_WATCHER_H_
