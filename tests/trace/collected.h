// Reads traces into memory, for tests and fuzzers.

#ifndef QTREE_TESTS_TRACE_COLLECTED_H_
#define QTREE_TESTS_TRACE_COLLECTED_H_

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "io/output_file.h"
#include "trace/reader.h"

namespace qtree::trace {

struct Collected final : internal::EventSink {
  void Start(Protocol declared) override { protocol = declared; }
  SourceId Source(std::string_view name) override {
    if (std::find(names.begin(), names.end(), name) == names.end()) names.emplace_back(name);
    return static_cast<SourceId>(std::find(names.begin(), names.end(), name) - names.begin());
  }
  void Accept(std::span<const Event> batch) override {
    for (const Event& event : batch) {
      events.push_back(event.At(0));
      positions.push_back(event.position);
    }
  }
  void NoteLost(std::uint64_t count) override { lost += count; }
  void MarkPartial() override { partial = true; }
  void Warn(std::string_view message) override { warnings.append(message) += '\n'; }

  // Whether the two would get the same verdict.
  [[nodiscard]] bool SameRunAs(const Collected& other) const {
    return error == other.error && protocol == other.protocol && events == other.events &&
           std::ranges::equal(events, other.events, {}, &Event::indexed, &Event::indexed) &&
           names == other.names && lost == other.lost && partial == other.partial;
  }

  Protocol protocol = Protocol::kPaxos;
  std::vector<std::string> names = {""};  // By id.
  std::vector<Event> events;              // Without their positions.
  std::vector<std::uint64_t> positions;
  std::uint64_t lost = 0;
  bool partial = false;
  std::string warnings;
  std::string error;
  Locator locator;
};

inline Collected Collect(const ReadOptions& options) {
  Collected collected;
  try {
    ReadTraces(options, collected, collected.locator);
  } catch (const io::InputError& error) {
    collected.error = error.what();
  }
  return collected;
}

class MemoryFile {
 public:
  explicit MemoryFile(std::string_view bytes = {}) { io::OutputFile(path()).Write(bytes); }
  MemoryFile(const MemoryFile&) = delete;
  MemoryFile& operator=(const MemoryFile&) = delete;
  ~MemoryFile() { close(descriptor_); }

  [[nodiscard]] std::string path() const { return "/proc/self/fd/" + std::to_string(descriptor_); }

 private:
  int descriptor_ = memfd_create("trace", MFD_CLOEXEC);
};

// In an error, the file is called "trace".
inline Collected CollectBytes(std::string_view bytes, ReadOptions options = {}) {
  const MemoryFile file(bytes);
  options.paths = {file.path()};
  Collected collected = Collect(options);
  if (collected.error.starts_with(file.path())) {
    collected.error.replace(0, file.path().size(), "trace");
  }
  return collected;
}

}  // namespace qtree::trace

#endif  // QTREE_TESTS_TRACE_COLLECTED_H_
