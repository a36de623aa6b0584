// What an input format implements, and how it joins `--input`.
//
//   const bool kWalRegistered = trace::RegisterFormat({"etcd-wal", LooksLikeWal, OpenWal});
//
// Put that line in a source of the program itself: the linker drops it from a static library.

#ifndef QTREE_TRACE_INPUT_H_
#define QTREE_TRACE_INPUT_H_

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "qtree/event.h"
#include "trace/byte_stream.h"
#include "trace/event_sink.h"

namespace qtree::trace {

// Files are kept level between calls to Input::Read, so a call should deliver about this many.
inline constexpr std::size_t kBatchEvents = 512;

// Where one input delivers. A `line` counts from 1, in whatever unit suits the format; 0 is none.
class Feed {
 public:
  virtual ~Feed() = default;

  // The run's protocol. Not known yet during Input::FindProtocol.
  [[nodiscard]] virtual Protocol protocol() const = 0;
  // The input names its protocol. Fails if that is unknown or disagrees, unless it is overridden.
  virtual void Declare(std::string_view protocol_name, std::uint64_t line) = 0;

  virtual SourceId Source(std::string_view name, std::uint64_t line) = 0;
  // Give each event its line, with Event::At. Fails on an invalid event. Overwrites the events.
  virtual void Accept(std::span<Event> events) = 0;
  virtual void NoteLost(std::uint64_t events) = 0;
  virtual void MarkPartial() = 0;

  // These two put the file and the line in front. Pass users' text through Quoted.
  virtual void Warn(std::uint64_t line, std::string_view message) = 0;
  [[nodiscard]] virtual InputError Error(std::uint64_t line, std::string_view cause) const = 0;
};

// One file or directory, read a little at a time.
class Input {
 public:
  virtual ~Input() = default;

  // Calls Feed::Declare if the start of the input names a protocol, and delivers nothing. Called
  // before Read, again while it returns kIdle, and only if the protocol is still unknown.
  virtual Flow FindProtocol(Feed& feed) = 0;
  // Delivers the next few events. It does not sleep: the reader does, when every input is idle.
  virtual Flow Read(Feed& feed) = 0;
  // From 0 to 1, or negative if unknown.
  [[nodiscard]] virtual double fraction_read() const { return -1; }
};

struct InputFile {
  std::string path;
  bool follow = false;                // At the end of the data, return kIdle rather than kEnd.
  std::unique_ptr<ByteStream> bytes;  // Null for a directory.
};

struct Format {
  std::string name;
  // Whether this is the format, when `--input` is not given. The window of `bytes` holds the first
  // line, or its first 4 KiB. May be null.
  std::function<bool(const InputFile&)> recognises;
  std::function<std::unique_ptr<Input>(InputFile)> open;
};

inline std::vector<Format>& RegisteredFormats() {
  static std::vector<Format> formats;
  return formats;
}

inline bool RegisterFormat(Format format) {
  RegisteredFormats().push_back(std::move(format));
  return true;
}

}  // namespace qtree::trace

#endif  // QTREE_TRACE_INPUT_H_
