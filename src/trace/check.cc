#include "trace/check.h"

#include <optional>

#include "qtree/monitor.h"

namespace qtree::trace {
namespace {

class CheckingSink final : public EventSink {
 public:
  CheckingSink(const CheckOptions& options, CheckResult& result)
      : options_(options), result_(result) {}

  void Start(Protocol protocol) override {
    result_.protocol = protocol;
    monitor_.emplace(Options{.protocol = protocol,
                             .complete = !options_.partial,
                             .strict = options_.strict,
                             .memory_bytes = options_.read.memory_bytes,
                             .max_violations = options_.max_violations,
                             .workers = options_.workers,
                             .when_full = WhenFull::kWait});
    producer_.emplace(monitor_->NewProducer());
  }

  SourceId Source(std::string_view name) override { return monitor_->Source(name); }

  void Accept(std::span<const Event> events) override { producer_->Emit(events); }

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

  void Finish() { result_.report = monitor_->Finish(); }

 private:
  const CheckOptions& options_;
  CheckResult& result_;
  std::optional<Monitor> monitor_;
  std::optional<Producer> producer_;
};

}  // namespace

CheckResult CheckTraces(const CheckOptions& options) {
  ReadOptions read = options.read;
  if (options.strict) read.order = Locator::Order::kOneAfterAnother;
  CheckResult result;
  result.partial = options.partial;
  CheckingSink sink(options, result);
  ReadTraces(read, sink, result.locator);
  sink.Finish();
  return result;
}

}  // namespace qtree::trace
