// Where every reader of files, rings or streams delivers what it reads.

#ifndef QTREE_TRACE_EVENT_SINK_H_
#define QTREE_TRACE_EVENT_SINK_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <stdexcept>
#include <string_view>

#include "qtree/event.h"

namespace qtree::trace {

inline constexpr std::size_t kMaxSourceNameBytes = 1024;

// Bad input or usage. The message names the file, the line and the cause; the exit code is 2.
class InputError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Calls never overlap, though they may come from different threads.
class EventSink {
 public:
  virtual ~EventSink() = default;

  // Called once, before anything but Warn.
  virtual void Start(Protocol protocol) = 0;
  // The id that later events carry for this replica. Equal names get equal ids, none of them 0.
  virtual SourceId Source(std::string_view name) = 0;
  virtual void Accept(std::span<const Event> events) = 0;
  virtual void NoteLost(std::uint64_t events) = 0;
  // The input may have been cut short, so a missing event proves nothing.
  virtual void MarkPartial() = 0;
  // Something that the user should know, and that does not stop the run.
  virtual void Warn(std::string_view message) = 0;
};

}  // namespace qtree::trace

#endif  // QTREE_TRACE_EVENT_SINK_H_
