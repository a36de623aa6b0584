#include "trace/check.h"

#include <mutex>
#include <optional>
#include <utility>
#include <vector>

#include "qtree/monitor.h"
#include "report/wording.h"
#include "trace/run_feed.h"

namespace qtree::trace {
namespace {

class CheckingSink final : public ReportingSink {
 public:
  CheckingSink(const CheckOptions& options, CheckResult& result)
      : options_(options), result_(result) {}

  void Start(Protocol protocol) override {
    result_.protocol = protocol;
    UseWords({});
    std::function<void(const Violation&)> on_violation;
    if (options_.watcher != nullptr) on_violation = [this](const Violation& found) { Hold(found); };
    monitor_.emplace(Options{.protocol = protocol,
                             .on_violation = std::move(on_violation),
                             .complete = !options_.partial,
                             .strict = options_.strict,
                             .memory_bytes = options_.read.memory_bytes,
                             .max_violations = options_.max_violations,
                             .workers = options_.workers,
                             .when_full = WhenFull::kWait,
                             .min_commits = options_.min_commits});
    producer_.emplace(monitor_->NewProducer());
  }

  SourceId Source(std::string_view name) override {
    const SourceId id = monitor_->Source(name);
    if (options_.watcher != nullptr) options_.watcher->NameSource(id, name);
    return id;
  }

  void Accept(std::span<const Event> events) override {
    producer_->Emit(events);
    if (options_.watcher != nullptr) Show(events, *options_.watcher);
  }

  void NoteLost(std::uint64_t events) override {
    result_.partial = true;
    monitor_->NoteLost(events);
  }

  void MarkPartial() override {
    result_.partial = true;
    monitor_->MarkPartial();
  }

  void Warn(std::string_view message) override {
    if (options_.on_warning) options_.on_warning(message);
  }

  void Note(const formats::Caveat& caveat) override { caveats_.push_back(caveat); }

  void UseWords(const formats::Words& words) override {
    internal::UseSystemWords(words.instance, words.round);
  }

  void Finish() {
    Report& report = result_.report = monitor_->Finish();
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

  // On the monitor's thread.
  void Hold(const Violation& violation) {
    const std::lock_guard lock(held_mutex_);
    if (held_.size() < kMaxHeldViolations) held_.push_back(violation);
  }

  void Show(std::span<const Event> events, Watcher& watcher) {
    watcher.Accept(events);
    events_since_notice_ += events.size();
    if (events_since_notice_ < kEventsPerNotice) return;
    events_since_notice_ = 0;
    monitor_->Flush();
    const std::lock_guard lock(held_mutex_);
    for (const Violation& violation : std::exchange(held_, {})) watcher.Notice(violation);
  }

  const CheckOptions& options_;
  CheckResult& result_;
  std::size_t events_since_notice_ = 0;
  std::vector<formats::Caveat> caveats_;
  std::mutex held_mutex_;
  std::vector<Violation> held_;
  std::optional<Monitor> monitor_;
  std::optional<Producer> producer_;
};

}  // namespace

CheckResult CheckTraces(const CheckOptions& options) {
  ReadOptions read = options.read;
  if (options.strict) read.order = Locator::Order::kOneAfterAnother;
  read.strict = options.strict;
  CheckResult result;
  result.partial = options.partial;
  CheckingSink sink(options, result);
  ReadTraces(read, sink, result.locator);
  sink.Finish();
  return result;
}

}  // namespace qtree::trace
