// Reads one run, from any number of files in any known format, into a sink.
//
//   const trace::Locator locator = trace::ReadTraces({.paths = {"n1.jsonl", "n2.jsonl"}}, sink);

#ifndef QTREE_TRACE_READER_H_
#define QTREE_TRACE_READER_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "base/event_sink.h"
#include "formats/jsonl/input.h"
#include "formats/recording/input.h"
#include "io/input_error.h"
#include "qtree/event.h"
#include "trace/locator.h"

namespace qtree::trace {

// Further files wait for one of these to end.
inline constexpr std::size_t kMaxOpenFiles = 256;

struct Progress {
  std::uint64_t events = 0;
  double fraction = -1;  // From 0 to 1, or negative if some input's size is unknown.
};

struct ReadOptions {
  std::vector<std::string> paths = {};    // "-" is standard input.
  std::optional<Protocol> protocol = {};  // Overrides what the files say.
  std::string input = "auto";             // Or the name of a format.
  // A file that none of them recognises is read as the first.
  std::vector<formats::FormatMaker> formats = {formats::JsonlFormat, formats::RecordingFormat};

  // Waits for files to grow, until should_stop.
  bool follow = false;
  std::string ask = {};  // See formats::InputFile.
  // Lines from a pipe are always passed on as they arrive, once the protocol is known. With this,
  // the reader also does not wait for a header that comes after the first event.
  bool live = false;
  // By default files are interleaved and kept level by their progress, except for the segments of
  // one recording. Interleaved files share no order, so a reset in one is refused.
  Locator::Order order = Locator::Order::kInterleaved;
  // Refuses what strict mode cannot check, such as an unknown parent.
  bool strict = false;
  // The run's budget. Buffers take an eighth of it, and zstd's windows up to half.
  std::size_t memory_bytes = std::size_t{256} << 20;

  // Gets the short texts behind hashed values. Its owner turns the pages, between batches.
  formats::TextPages* texts = nullptr;
  // Gets the proofs that signed inputs hold, whether or not the checker goes on to convict.
  std::vector<formats::Proof>* proofs = nullptr;

  // Asked between batches, and about ten times a second while waiting. A stopped run is partial.
  std::function<bool()> should_stop = nullptr;
  // If set, a bad line from standard input or a named pipe is passed here, counted as one lost
  // event and skipped. A header of another protocol, or of an unknown version, still ends the run.
  std::function<void(const io::InputError&)> on_bad_line = nullptr;
  // Called between batches.
  std::function<void(const Progress&)> on_progress = nullptr;
};

// False for standard input, pipes and directories.
bool AreRegularFiles(const std::vector<std::string>& paths);

// Calls the sink on this thread, with valid events only, and always calls Start unless it throws.
// Throws InputError. `locator` maps the positions of the events delivered so far.
void ReadTraces(const ReadOptions& options, internal::EventSink& sink, Locator& locator);

inline Locator ReadTraces(const ReadOptions& options, internal::EventSink& sink) {
  Locator locator;
  ReadTraces(options, sink, locator);
  return locator;
}

}  // namespace qtree::trace

#endif  // QTREE_TRACE_READER_H_
