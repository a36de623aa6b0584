// What the JSON Lines writer and the recording writer have in common.

#ifndef QTREE_FORMATS_WRITER_H_
#define QTREE_FORMATS_WRITER_H_

#include <cstddef>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "base/event_sink.h"
#include "qtree/event.h"

namespace qtree::formats {

// Not thread-safe. An event that a reader would refuse is written as a loss.
class Writer : public internal::EventSink {
 public:
  // Throws std::length_error once the names fill 32 MiB.
  SourceId Source(std::string_view name) final;
  // Instead of Source, for events whose ids come from elsewhere, such as a Monitor.
  void NameSource(SourceId id, std::string_view name);

  // Warnings are not part of a trace, so they are only passed on.
  void Warn(std::string_view message) override {
    if (on_warning) on_warning(message);
  }

  // Hands what is buffered, at most 64 KiB, to the operating system.
  virtual void Flush() = 0;
  // Ends the trace. The destructor does not: it writes nothing.
  virtual void Close() = 0;

  std::function<void(std::string_view message)> on_warning;

 protected:
  // An id that was never named goes by its number.
  const std::string& NameOf(SourceId id);

 private:
  std::map<std::string, SourceId, std::less<>> ids_;
  std::vector<std::string> names_ = {""};  // By id.
  std::size_t name_bytes_ = 0;
};

}  // namespace qtree::formats

#endif  // QTREE_FORMATS_WRITER_H_
