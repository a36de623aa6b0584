#include "trace/check.h"

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "runtime/engine.h"
#include "trace/run_feed.h"
#include "trace/value_texts.h"

namespace qtree::trace {
namespace {

class CheckingSink final : public ReportingSink {
 public:
  CheckingSink(const CheckOptions& options, formats::TextPages& texts, CheckResult& result)
      : options_(options), texts_(texts), result_(result) {}

  void Start(Protocol protocol) override {
    result_.protocol = protocol;
    std::function<void(const Violation&)> on_violation;
    if (options_.watcher != nullptr) on_violation = [this](const Violation& found) { Hold(found); };
    engine_ = internal::Engine::Create({.protocol = protocol,
                                        .on_violation = std::move(on_violation),
                                        .complete = !options_.partial,
                                        .strict = options_.strict,
                                        .memory_bytes = options_.read.memory_bytes,
                                        .max_violations = options_.max_violations,
                                        .workers = options_.workers,
                                        .min_commits = options_.min_commits});
  }

  SourceId Source(std::string_view name) override {
    const SourceId id = engine_->collector().Source(name);
    if (options_.watcher != nullptr) options_.watcher->NameSource(id, name);
    return id;
  }

  void Accept(std::span<const Event> events) override {
    engine_->Check(events);
    if (options_.watcher != nullptr) Show(events, *options_.watcher);
    if (texts_.full()) TurnPage();
  }

  void NoteLost(std::uint64_t events) override {
    result_.partial = true;
    engine_->collector().NoteLost(events);
  }

  void MarkPartial() override {
    result_.partial = true;
    engine_->collector().MarkPartial();
  }

  void Warn(std::string_view message) override {
    if (options_.on_warning) options_.on_warning(message);
  }

  void Note(const formats::Caveat& caveat) override { caveats_.push_back(caveat); }

  void UseWords(const internal::SystemWords& words) override {
    result_.words = words;
    engine_->collector().UseWords(words);
  }

  void Finish() {
    Report& report = result_.report = engine_->Finish();
    if (report.verdict == Verdict::kViolated) return;
    for (const formats::Caveat& caveat : caveats_) {
      report.notices.push_back({caveat.kind, caveat.message});
      if (caveat.inconclusive) report.verdict = Verdict::kInconclusive;
    }
  }

 private:
  // How far the watcher's events may run ahead of its violations.
  static constexpr std::size_t kEventsPerNotice = std::size_t{1} << 15;
  static constexpr std::size_t kMaxHeldViolations = 1024;

  // Keeps the texts from around each violation that the report may list.
  void TurnPage() {
    engine_->Flush();
    const Counters before = std::exchange(at_last_page_, engine_->counters());
    const auto lists_more = [this](std::uint64_t had, std::uint64_t has) {
      return has > had && (options_.max_violations == 0 || had < options_.max_violations);
    };
    texts_.Turn(lists_more(before.violations, at_last_page_.violations) ||
                lists_more(before.incidents, at_last_page_.incidents));
  }

  void Hold(const Violation& violation) {
    if (held_.size() < kMaxHeldViolations) held_.push_back(violation);
  }

  void Show(std::span<const Event> events, Watcher& watcher) {
    watcher.Accept(events);
    events_since_notice_ += events.size();
    if (events_since_notice_ < kEventsPerNotice) return;
    events_since_notice_ = 0;
    engine_->Flush();
    for (const Violation& violation : std::exchange(held_, {})) watcher.Notice(violation);
  }

  const CheckOptions& options_;
  formats::TextPages& texts_;
  CheckResult& result_;
  Counters at_last_page_;
  std::size_t events_since_notice_ = 0;
  std::vector<formats::Caveat> caveats_;
  std::vector<Violation> held_;
  std::unique_ptr<internal::Engine> engine_;
};

}  // namespace

CheckResult CheckTraces(const CheckOptions& options) {
  ReadOptions read = options.read;
  if (options.strict) read.order = Locator::Order::kOneAfterAnother;
  read.strict = options.strict;
  formats::TextPages texts(std::min(read.memory_bytes / 256, std::size_t{1} << 20));
  read.texts = &texts;
  CheckResult result;
  result.partial = options.partial;
  CheckingSink sink(options, texts, result);
  ReadTraces(read, sink, result.locator);
  sink.Finish();
  ShowValueTexts(result.report, texts, read, result.words);
  return result;
}

}  // namespace qtree::trace
