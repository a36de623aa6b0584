// What must hold for any input: it is refused, or it survives being written and read again.

#ifndef QTREE_TESTS_TRACE_FUZZ_ROUND_TRIP_H_
#define QTREE_TESTS_TRACE_FUZZ_ROUND_TRIP_H_

#include <cstdlib>
#include <string_view>

#include "formats/recording/writer.h"
#include "trace/collected.h"

namespace qtree::trace {

inline void RequireRoundTrip(std::string_view bytes, const ReadOptions& options) {
  const Collected run = CollectBytes(bytes, options);
  if (!run.error.empty()) return;

  const MemoryFile file;
  formats::RecordingWriter writer({.path = file.path(), .overwrite = true});
  writer.Start(run.protocol);
  for (SourceId id = 1; id < run.names.size(); ++id) writer.NameSource(id, run.names[id]);
  writer.Accept(run.events);
  writer.NoteLost(run.lost);
  if (run.partial) writer.MarkPartial();
  writer.Close();

  // Names that no event uses are not written, so ids may differ.
  const Collected again = Collect({.paths = {file.path()}});
  if (!again.error.empty() || again.events.size() != run.events.size()) std::abort();
  if (again.lost != run.lost || again.partial != run.partial) std::abort();
  for (std::size_t index = 0; index < run.events.size(); ++index) {
    if (again.events[index].From(0) != run.events[index].From(0)) std::abort();
    if (again.events[index].indexed() != run.events[index].indexed()) std::abort();
  }
}

}  // namespace qtree::trace

#endif  // QTREE_TESTS_TRACE_FUZZ_ROUND_TRIP_H_
