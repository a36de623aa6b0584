// The half of the C API that embeds a monitor.

#include <deque>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "c_api/support.h"
#include "qtree/monitor.h"
#include "qtree/qtree_c.h"

namespace qtree::c {
namespace {

qtree_event ToC(const Event& event) {
  return {.group = event.group,
          .instance = event.instance,
          .round = {event.round.major, event.round.minor},
          .parent = {event.parent.major, event.parent.minor},
          .value = event.value,
          .source = event.source,
          .op = static_cast<std::uint8_t>(event.op),
          .has_value = event.has_value};
}

qtree_counters ToC(const Counters& counters) {
  return {.events = counters.events,
          .lost = counters.lost,
          .invalid = counters.invalid,
          .unchecked = counters.unchecked,
          .unresolved = counters.unresolved,
          .oldest_unresolved_seconds = counters.oldest_unresolved_seconds,
          .violations = counters.violations,
          .callbacks_failed = counters.callbacks_failed,
          .memory_bytes = counters.memory_bytes};
}

int ToC(Verdict verdict) {
  if (verdict == Verdict::kSafe) return QTREE_SAFE;
  return verdict == Verdict::kViolated ? QTREE_VIOLATED : QTREE_INCONCLUSIVE;
}

}  // namespace

// Owns what a qtree_violation points to, beyond the violation itself.
class ViolationView {
 public:
  explicit ViolationView(const Violation& violation)
      : violation_(violation), rule_(Name(violation.rule)), explanation_(Explain(violation)) {
    for (const Witness& witness : violation.witnesses) {
      witnesses_.push_back({ToC(witness.event), witness.source.c_str()});
    }
  }

  [[nodiscard]] qtree_violation get() const {
    return {.rule = rule_.c_str(),
            .group = violation_.group,
            .instance = violation_.instance,
            .proven = violation_.proven,
            .message = violation_.message.c_str(),
            .explanation = explanation_.c_str(),
            .witnesses = witnesses_.data(),
            .witness_count = witnesses_.size()};
  }

 private:
  const Violation& violation_;
  std::string rule_;
  std::string explanation_;
  std::vector<qtree_witness> witnesses_;
};

static Options ToMonitorOptions(const qtree_monitor_options& from) {
  Options options = {
      .protocol = ToProtocol(from.protocol), .complete = from.complete, .strict = from.strict};
  if (from.on_violation != nullptr) {
    options.on_violation = [call = from.on_violation, context = from.context](const auto& found) {
      const ViolationView view(found);
      const qtree_violation violation = view.get();
      call(&violation, context);
    };
  }
  options.when_full = ToWhenFull(from.when_full, options.when_full);
  Override(options.memory_bytes, from.memory_bytes);
  Override(options.max_violations, from.max_violations);
  Override(options.workers, from.workers);
  Override(options.queue_capacity_events, from.queue_capacity_events);
  return options;
}

class ReportView {
 public:
  explicit ReportView(Report report) : report_(std::move(report)) {
    for (const Violation& violation : report_.violations) {
      violations_.push_back(views_.emplace_back(violation).get());
    }
    view_ = {.verdict = ToC(report_.verdict),
             .counters = ToC(report_.counters),
             .violations = violations_.data(),
             .violation_count = violations_.size(),
             .first_invalid = report_.first_invalid.c_str()};
  }

  [[nodiscard]] const qtree_report* get() const { return &view_; }

 private:
  const Report report_;
  std::deque<ViolationView> views_;  // A deque never moves them.
  std::vector<qtree_violation> violations_;
  qtree_report view_;
};

// Shares the monitor, which it needs for all but Emit and which it may outlive.
class MonitorHandle final : public qtree_producer {
 public:
  MonitorHandle(std::shared_ptr<Monitor> monitor, std::string_view source)
      : monitor_(std::move(monitor)), producer_(monitor_->NewProducer(source)) {}

  bool Emit(std::span<const Event> events) noexcept override { return producer_.Emit(events); }
  SourceId Source(std::string_view name) override { return monitor_->Source(name); }
  void NoteLost(std::uint64_t events) noexcept override { monitor_->NoteLost(events); }
  void MarkPartial() noexcept override { monitor_->MarkPartial(); }

 private:
  std::shared_ptr<Monitor> monitor_;
  Producer producer_;
};

}  // namespace qtree::c

struct qtree_monitor {
  explicit qtree_monitor(qtree::Options options)
      : monitor(std::make_shared<qtree::Monitor>(std::move(options))) {}

  const std::shared_ptr<qtree::Monitor> monitor;
  std::mutex report_mutex;
  std::optional<qtree::c::ReportView> report;
};

qtree_monitor* qtree_monitor_create(const qtree_monitor_options* options, qtree_error* error) {
  namespace c = qtree::c;
  return c::Guarded(error, [&] {
    return new qtree_monitor(c::ToMonitorOptions(*c::Required(options, "options")));
  });
}

qtree_producer* qtree_monitor_new_producer(qtree_monitor* monitor, const char* source,
                                           qtree_error* error) {
  namespace c = qtree::c;
  return c::Guarded(error, [&] {
    return new c::MonitorHandle(c::Required(monitor, "monitor")->monitor,
                                source == nullptr ? "" : source);
  });
}

bool qtree_monitor_flush(qtree_monitor* monitor, qtree_error* error) {
  return qtree::c::Guarded(error, [&] {
    qtree::c::Required(monitor, "monitor")->monitor->Flush();
    return true;
  });
}

bool qtree_monitor_counters(qtree_monitor* monitor, qtree_counters* counters, qtree_error* error) {
  namespace c = qtree::c;
  return c::Guarded(error, [&] {
    *c::Required(counters, "counters") =
        c::ToC(c::Required(monitor, "monitor")->monitor->counters());
    return true;
  });
}

const qtree_report* qtree_monitor_finish(qtree_monitor* monitor, qtree_error* error) {
  return qtree::c::Guarded(error, [&] {
    // Outside the lock: Finish waits for the callback, which may be calling this too.
    qtree::Report report = qtree::c::Required(monitor, "monitor")->monitor->Finish();
    const std::lock_guard lock(monitor->report_mutex);
    if (!monitor->report) monitor->report.emplace(std::move(report));
    return monitor->report->get();
  });
}

void qtree_monitor_destroy(qtree_monitor* monitor) {
  if (monitor == nullptr) return;
  // A producer may keep the monitor itself alive, but no callback may run after this.
  qtree::c::Guarded(nullptr, [&] { return monitor->monitor->Finish(); });
  delete monitor;
}
