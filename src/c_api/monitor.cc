// The half of the C API that embeds a monitor.

#include <cstring>
#include <memory>
#include <mutex>
#include <new>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <utility>

#include "c_api/report.h"
#include "c_api/support.h"
#include "qtree/monitor.h"
#include "qtree/qtree_c.h"

namespace qtree::c {
namespace {

Options ToMonitorOptions(const qtree_monitor_options& from, std::span<const qtree_number> more) {
  Options options = {
      .protocol = ToProtocol(from.protocol), .complete = from.complete, .strict = from.strict};
  if (from.on_violation != nullptr) {
    options.on_violation = [call = from.on_violation, context = from.context](const auto& found) {
      Keeper keeper;
      const qtree_violation violation = ToC(found, keeper);
      call(&violation, context);
    };
  }
  options.when_full = ToWhenFull(from.when_full, options.when_full);
  Override(options.memory_bytes, from.memory_bytes);
  Override(options.max_violations, from.max_violations);
  Override(options.workers, from.workers);
  Override(options.queue_capacity_events, from.queue_capacity_events);
  for (const qtree_number& option : more) {
    const std::string name = Required(option.name, "an option's name");
    if (name == "min_commits") {
      options.min_commits = option.value;
    } else if (name == "recent_events") {
      options.recent_events = option.value;
    } else if (name == "settle_seconds") {
      Override(options.settle_seconds, option.value);
    } else {
      throw std::invalid_argument(
          "unknown option \"" + name +
          "\"; this library has min_commits, recent_events and settle_seconds");
    }
  }
  return options;
}

// The buffer is checked first, since a bulletin that is made has had its turn.
template <typename Make>
std::size_t WriteBulletins(qtree_error* error, void* buffer, std::size_t capacity, Make make) {
  return Guarded(error, [&] {
    Required(buffer, "buffer");
    if (capacity < QTREE_MAX_BULLETIN_BYTES) {
      throw std::invalid_argument("a buffer for bulletins needs at least 512 bytes");
    }
    const std::string bytes = make();
    if (bytes.empty()) throw std::runtime_error("a forked child has no bulletins");
    return bytes.copy(static_cast<char*>(buffer), capacity);
  });
}

// Shares the monitor, which it needs for all but Emit and which it may outlive.
class MonitorHandle final : public qtree_producer {
 public:
  MonitorHandle(std::shared_ptr<Monitor> monitor, std::string_view source)
      : monitor_(std::move(monitor)), producer_(monitor_->NewProducer(source)) {}

  bool Emit(std::span<const Event> events) noexcept override { return producer_.Emit(events); }
  bool EmitRange(const internal::Range& range) noexcept override {
    return producer_.EmitRange(range);
  }
  SourceId Source(std::string_view name) override { return monitor_->Source(name); }
  void NoteLost(std::uint64_t events) noexcept override { monitor_->NoteLost(events); }
  void MarkPartial() noexcept override { monitor_->MarkPartial(); }

 private:
  std::shared_ptr<Monitor> monitor_;
  Producer producer_;
};

class CurrentView final : public qtree_current {
 public:
  explicit CurrentView(Report so_far)
      : qtree_current(),
        json_(ReportAsJson(so_far)),
        prometheus_(ReportAsPrometheus(so_far)),
        view_(std::move(so_far)) {
    report = &view_.report();
    details = &view_.details();
    json = json_.c_str();
    prometheus = prometheus_.c_str();
  }

 private:
  const std::string json_;
  const std::string prometheus_;
  const ReportView view_;
};

}  // namespace
}  // namespace qtree::c

struct qtree_monitor {
  explicit qtree_monitor(const qtree::Options& options)
      : monitor(std::make_shared<qtree::Monitor>(options)) {}

  const qtree::c::ReportView& Finish() {
    // Outside the lock: Finish waits for the callback, which may be calling this too.
    qtree::Report finished = monitor->Finish();
    const std::lock_guard lock(report_mutex);
    if (!report) report.emplace(std::move(finished));
    return *report;
  }

  const std::shared_ptr<qtree::Monitor> monitor;
  std::mutex report_mutex;
  std::optional<qtree::c::ReportView> report;
};

qtree_monitor* qtree_monitor_create(const qtree_monitor_options* options, qtree_error* error) {
  return qtree_monitor_create_with(options, nullptr, 0, error);
}

qtree_monitor* qtree_monitor_create_with(const qtree_monitor_options* options,
                                         const qtree_number* more, size_t count,
                                         qtree_error* error) {
  namespace c = qtree::c;
  return c::Guarded(error, [&] {
    if (count != 0) c::Required(more, "more");
    return new qtree_monitor(c::ToMonitorOptions(*c::Required(options, "options"), {more, count}));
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

const qtree_current* qtree_monitor_current(qtree_monitor* monitor, qtree_error* error) {
  namespace c = qtree::c;
  return c::Guarded(error, [&] {
    return new c::CurrentView(c::Required(monitor, "monitor")->monitor->Current());
  });
}

void qtree_current_free(const qtree_current* current) {
  delete static_cast<const qtree::c::CurrentView*>(current);
}

bool qtree_monitor_resolve(qtree_monitor* monitor, const char* id, const char* comment,
                           qtree_error* error) {
  namespace c = qtree::c;
  return c::Guarded(error, [&] {
    qtree::Monitor& running = *c::Required(monitor, "monitor")->monitor;
    if (running.Resolve(c::Required(id, "id"), comment == nullptr ? "" : comment)) return true;
    throw std::invalid_argument(std::string("no incident has the id \"") + id + '"');
  });
}

bool qtree_monitor_retire(qtree_monitor* monitor, const char* source, const uint64_t* group,
                          qtree_error* error) {
  namespace c = qtree::c;
  return c::Guarded(error, [&] {
    c::Required(monitor, "monitor")
        ->monitor->Retire(c::Required(source, "source"),
                          group == nullptr ? std::nullopt : std::optional(*group));
    return true;
  });
}

char* qtree_monitor_recent_trace(qtree_monitor* monitor, qtree_error* error) {
  namespace c = qtree::c;
  return c::Guarded(error, [&] {
    char* const trace = strdup(c::Required(monitor, "monitor")->monitor->RecentTrace().c_str());
    if (trace == nullptr) throw std::bad_alloc();
    return trace;
  });
}

size_t qtree_monitor_bulletin(qtree_monitor* monitor, uint64_t group, void* buffer, size_t capacity,
                              qtree_error* error) {
  namespace c = qtree::c;
  return c::WriteBulletins(error, buffer, capacity, [&] {
    return c::Required(monitor, "monitor")->monitor->Bulletin(group);
  });
}

size_t qtree_monitor_bulletins(qtree_monitor* monitor, void* buffer, size_t capacity,
                               qtree_error* error) {
  namespace c = qtree::c;
  return c::WriteBulletins(error, buffer, capacity, [&] {
    return c::Required(monitor, "monitor")->monitor->Bulletins(capacity);
  });
}

bool qtree_monitor_receive(qtree_monitor* monitor, const void* bytes, size_t size,
                           qtree_error* error) {
  namespace c = qtree::c;
  return c::Guarded(error, [&] {
    if (size != 0) c::Required(bytes, "bytes");
    if (c::Required(monitor, "monitor")
            ->monitor->Receive({static_cast<const char*>(bytes), size})) {
      return true;
    }
    throw std::invalid_argument("the bulletin is damaged, or of another protocol or version");
  });
}

const qtree_report* qtree_monitor_finish(qtree_monitor* monitor, qtree_error* error) {
  namespace c = qtree::c;
  return c::Guarded(error, [&] { return &c::Required(monitor, "monitor")->Finish().report(); });
}

const qtree_details* qtree_monitor_details(qtree_monitor* monitor, qtree_error* error) {
  namespace c = qtree::c;
  return c::Guarded(error, [&] { return &c::Required(monitor, "monitor")->Finish().details(); });
}

void qtree_monitor_destroy(qtree_monitor* monitor) {
  if (monitor == nullptr) return;
  // A producer may keep the monitor itself alive, but no callback may run after this.
  qtree::c::Guarded(nullptr, [&] { return monitor->monitor->Finish(); });
  delete monitor;
}
