#include "runtime/engine.h"

#include <array>
#include <atomic>
#include <mutex>
#include <utility>
#include <vector>

#include "runtime/runtime.h"

namespace qtree::internal {
namespace {

class ShardedEngine final : public Engine {
 public:
  explicit ShardedEngine(Options options) : on_violation_(std::move(options.on_violation)) {
    options.when_full = WhenFull::kWait;
    options.on_violation = nullptr;
    if (on_violation_) options.on_violation = [this](const Violation& found) { Hold(found); };
    runtime_ = Runtime::Start(std::move(options));
    runtime_->courier().Stop();  // An engine writes its own bulletins.
  }
  ~ShardedEngine() override {
    collector().MarkPartial();  // Without a call to Finish, nobody has said that the input is over.
    runtime_->Stop();
  }

  Collector& collector() override { return runtime_->collector(); }

  void Check(std::span<const Event> events) noexcept override {
    outlet_->Emit(events, 0);
    DeliverHeld();
  }
  void CheckRange(const Range& range) noexcept override {
    outlet_->Emit(range);
    DeliverHeld();
  }

  void KeepUp(std::chrono::seconds /*now*/) noexcept override { DeliverHeld(); }
  Counters counters() override { return runtime_->counters(); }

  void Flush() override {
    runtime_->Flush();
    DeliverHeld();
  }

  void WithShards(const ShardsUser& use) override {
    Flush();
    runtime_->WithShards(use);
  }

  Report Finish() override {
    FinishCorrespondence();
    runtime_->Stop();
    DeliverHeld();
    return runtime_->MakeReport();
  }

  // Not in the constructor, whose failure would leave the threads running.
  void Open() { outlet_ = &runtime_->TakeOutlet(); }

 private:
  static constexpr std::size_t kMaxHeld = 4096;

  void Announce(const Finding& finding) override {
    if (on_violation_) collector().Deliver(finding, on_violation_);
  }

  // On the notifier's thread.
  void Hold(const Violation& violation) {
    const std::lock_guard lock(held_mutex_);
    if (held_.size() == kMaxHeld) return collector().NoteFailedCallbacks(1);
    held_.push_back(violation);
    has_held_.store(true, std::memory_order_relaxed);  // A hint: the mutex orders the rest.
  }

  void DeliverHeld() noexcept {
    if (!has_held_.load(std::memory_order_relaxed)) return;
    std::vector<Violation> held;
    {
      const std::lock_guard lock(held_mutex_);
      held.swap(held_);
      has_held_.store(false, std::memory_order_relaxed);
    }
    for (const Violation& violation : held) {
      try {
        on_violation_(violation);
      } catch (...) {
        collector().NoteFailedCallbacks(1);
      }
    }
  }

  const std::function<void(const Violation&)> on_violation_;
  std::mutex held_mutex_;
  std::vector<Violation> held_;
  std::atomic<bool> has_held_ = false;
  std::shared_ptr<Runtime> runtime_;
  Outlet* outlet_ = nullptr;
};

}  // namespace

std::unique_ptr<Engine> Engine::Create(Options options) {
  if (options.workers == 1) return std::make_unique<LocalEngine>(std::move(options));
  auto engine = std::make_unique<ShardedEngine>(std::move(options));
  engine->Open();
  return engine;
}

void Engine::StartWatch() {
  WithShards([this](std::span<Shard* const> shards) {
    for (Shard* shard : shards) shard->ReportTo(collector().watch());
  });
}

Report Engine::ReportSoFar() {
  Survey survey;
  return ReportSoFar(survey);
}

Report Engine::ReportSoFar(Survey& survey) {
  std::vector<ShardCounters> counts;
  WithShards([&](std::span<Shard* const> shards) {
    for (const Shard* shard : shards) {
      shard->AddTo(survey);
      counts.push_back(shard->counters());
    }
  });
  return collector().MakeReport(counts, survey);
}

std::string Engine::Bulletin(std::uint64_t group) {
  mailbox().AskFor(group);
  Correspond();
  return mailbox().Take(group);
}

std::string Engine::Bulletins(std::size_t max_bytes) {
  mailbox().AskForBundle(max_bytes);
  Correspond();
  return mailbox().TakeBundle(max_bytes);
}

bool Engine::Receive(std::string_view bulletins) {
  if (!mailbox().Receive(bulletins)) return false;
  Correspond();
  return true;
}

void Engine::FinishCorrespondence() {
  if (correspondent_) Correspond(bulletin::Correspondent::Cover::kEveryGroup);
}

bulletin::Mailbox& Engine::mailbox() {
  if (!correspondent_) {
    correspondent_.emplace(
        collector(), [this](const ShardsUser& use) { WithShards(use); },
        [this](const Finding& finding, bool starts_incident) {
          starts_incident ? Announce(finding) : KeepWitnesses(finding);
        });
  }
  return correspondent_->mailbox();
}

void Engine::Correspond(bulletin::Correspondent::Cover cover) {
  if (MayCorrespond()) correspondent_->Work(cover);
}

LocalEngine::LocalEngine(Options options)
    : collector_(options),
      on_violation_(std::move(options.on_violation)),
      recent_(options.recent_events, collector_.budget()),
      shard_(Shard::Create({.protocol = options.protocol,
                            .strict = options.strict,
                            .memory_bytes = collector_.budget().total(),
                            .on_finding = [this](const Finding& finding) {
                              if (collector_.Add(finding)) Announce(finding);
                            }})) {}

void LocalEngine::Announce(const Finding& finding) {
  KeepWitnesses(finding);
  if (!on_violation_) return;
  in_callback_ = true;
  collector_.Deliver(finding, on_violation_);
  in_callback_ = false;
}

void LocalEngine::CheckAll(const auto& events) noexcept {
  if (finished_) return collector_.NoteLost(events.size());
  recent_.Check(*shard_, events);
  shard_->SetMemoryLimit(collector_.budget().for_trees());
}

void LocalEngine::Check(std::span<const Event> events) noexcept { CheckAll(events); }
void LocalEngine::CheckRange(const Range& range) noexcept { CheckAll(range); }

void LocalEngine::KeepUp(std::chrono::seconds now) noexcept {
  if (!start_) start_ = now;
  if (now >= *start_) shard_->SetTime(static_cast<std::uint32_t>((now - *start_).count()));
}

Counters LocalEngine::counters() { return collector_.Count(std::array{shard_->counters()}); }

void LocalEngine::WithShards(const ShardsUser& use) { use(std::array{shard_.get()}); }

Report LocalEngine::Current() {
  // A finding may come while groups and trees are half changed, and so cannot be surveyed.
  if (in_callback_) return collector_.MakeReport(std::array{shard_->counters()}, {});
  Report report = ReportSoFar();
  report.partial = !finished_ || !collector_.IsComplete(report.counters);
  return report;
}

std::string LocalEngine::RecentTrace() const {
  std::vector<Event> events;
  recent_.AppendTo(events);
  return TraceOf(events, collector_);
}

Report LocalEngine::Finish() {
  FinishCorrespondence();
  if (!std::exchange(finished_, true) && collector_.IsComplete(counters())) {
    shard_->ReportAbsences();
  }
  return Current();
}

}  // namespace qtree::internal
