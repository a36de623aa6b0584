// Joins the feeds of several files into one run: one protocol, one set of names, one sink.

#ifndef QTREE_TRACE_RUN_FEED_H_
#define QTREE_TRACE_RUN_FEED_H_

#include <absl/container/flat_hash_map.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "base/event_sink.h"
#include "formats/input.h"
#include "qtree/event.h"
#include "trace/locator.h"

namespace qtree::trace {

// A sink that writes the report itself, and so can take more than events.
class ReportingSink : public internal::EventSink {
 public:
  virtual void Note(const formats::Caveat& caveat) = 0;
  virtual void UseWords(const internal::SystemWords& words) = 0;
};

// What the files of one run share.
struct RunState {
  internal::EventSink& sink;
  Locator& locator;
  std::optional<Protocol> protocol = {};
  bool protocol_overridden = protocol.has_value();
  std::string declared_at = {};
  bool strict = false;
  bool ordered = false;  // The files are read in an order that means something.
  std::size_t feeds = 0;
  std::uint64_t events = 0;
  std::uint64_t lost = 0;
  // Spares the sink a call for each event. Emptied when it reaches 1,024 names.
  absl::flat_hash_map<std::string, SourceId> sources = {};
  std::set<std::pair<std::string, bool>> caveats = {};  // Those noted so far.
  // Sees each batch before the sink does.
  std::function<void(std::span<const Event>)> observe = nullptr;
};

class RunFeed final : public formats::Feed {
 public:
  RunFeed(RunState& run, std::size_t file, std::string_view path);

  [[nodiscard]] Protocol protocol() const override { return run_.protocol.value(); }
  void Declare(std::string_view protocol_name, std::uint64_t line) override;
  [[nodiscard]] bool is_alone() const override { return run_.feeds == 1; }
  SourceId Source(std::string_view name, std::uint64_t line) override;
  void Accept(std::span<Event> events) override;
  void NoteLost(std::uint64_t events) override;
  void MarkPartial() override { run_.sink.MarkPartial(); }
  void Note(const formats::Caveat& caveat) override;
  void UseWords(const internal::SystemWords& words) override;
  void Warn(std::uint64_t line, std::string_view message) override;
  [[nodiscard]] io::InputError Error(std::uint64_t line, std::string_view cause) const override;
  [[nodiscard]] bool skips_bad_lines() const override { return on_bad_line != nullptr; }
  void Refuse(std::uint64_t line, std::string_view cause) override;

  std::function<void(const io::InputError&)> on_bad_line;

 private:
  [[nodiscard]] std::string Where(std::uint64_t line) const;

  RunState& run_;
  std::size_t file_;
  std::string name_;
};

}  // namespace qtree::trace

#endif  // QTREE_TRACE_RUN_FEED_H_
