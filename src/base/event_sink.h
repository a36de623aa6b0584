// Where every reader of files, rings or streams delivers what it reads.

#ifndef QTREE_BASE_EVENT_SINK_H_
#define QTREE_BASE_EVENT_SINK_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "base/order.h"
#include "qtree/event.h"
#include "qtree/internal/range.h"

namespace qtree::internal {

inline constexpr std::size_t kMaxSourceNameBytes = 1024;

// Calls never overlap, though they may come from different threads.
class EventSink {
 public:
  virtual ~EventSink() = default;

  // Called once, before anything but Warn.
  virtual void Start(Protocol protocol) = 0;
  // The id that later events carry for this replica. Equal names get equal ids, none of them 0.
  virtual SourceId Source(std::string_view name) = 0;
  virtual void Accept(std::span<const Event> events) = 0;
  virtual void AcceptRange(const Range& range) {
    range.Spell([this](std::span<const Event> events) { Accept(events); });
  }
  virtual void NoteLost(std::uint64_t events) = 0;
  // The input may have been cut short, so a missing event proves nothing.
  virtual void MarkPartial() = 0;
  // A loss may have held a reset, so no later event may be held against what came before.
  virtual void NoteMissedReset() {}
  // What follows was stored at this time, which may be long ago.
  virtual void SetTime(std::chrono::sys_seconds /*stored_at*/) {}

  // Why an order would come to nothing, for the operator who waits for it; or empty.
  virtual std::string Objection(const Order& order) {
    return order.event ? "" : "a forwarder has no incidents; give --nats and --stream instead";
  }
  // Takes an order that has no event.
  virtual void Resolve(const Order& /*order*/) {}

  // Something that the user should know, and that does not stop the run.
  virtual void Warn(std::string_view message) = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_BASE_EVENT_SINK_H_
