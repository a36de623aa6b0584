#include "picture/reread.h"

#include <algorithm>
#include <filesystem>
#include <map>
#include <string>
#include <system_error>

namespace qtree::picture {
namespace {

// The first pass has dealt with losses and warnings.
class WatchingSink final : public internal::EventSink {
 public:
  explicit WatchingSink(trace::Watcher& watcher) : watcher_(watcher) {}

  void Start(Protocol /*protocol*/) override {}
  SourceId Source(std::string_view name) override {
    const auto [entry, is_new] = ids_.emplace(name, static_cast<SourceId>(ids_.size() + 1));
    if (is_new) watcher_.NameSource(entry->second, name);
    return entry->second;
  }
  void Accept(std::span<const Event> events) override {
    events_ += events.size();
    watcher_.Accept(events);
  }
  void NoteLost(std::uint64_t /*events*/) override {}
  void MarkPartial() override {}
  void Warn(std::string_view /*message*/) override {}

  [[nodiscard]] std::uint64_t events() const { return events_; }

 private:
  trace::Watcher& watcher_;
  std::map<std::string, SourceId> ids_;
  std::uint64_t events_ = 0;
};

}  // namespace

bool CanReread(const trace::ReadOptions& options) {
  return std::ranges::all_of(options.paths, [](const std::string& path) {
    std::error_code absent;
    const std::filesystem::file_status status = std::filesystem::status(path, absent);
    return path != "-" && (is_regular_file(status) || is_directory(status));
  });
}

std::uint64_t Reread(const trace::CheckOptions& options, trace::Watcher& watcher) {
  trace::ReadOptions read = options.read;
  if (options.strict) read.order = trace::Locator::Order::kOneAfterAnother;
  WatchingSink sink(watcher);
  trace::ReadTraces(read, sink);
  return sink.events();
}

}  // namespace qtree::picture
