#include "runtime/runtime.h"

#include <algorithm>
#include <new>
#include <stdexcept>
#include <utility>

#include "base/concat.h"
#include "base/model.h"
#include "bulletin/format.h"

namespace qtree::internal {
namespace {

constexpr std::size_t kMaxWorkers = 256;

}  // namespace

std::shared_ptr<Runtime> Runtime::Start(Options options) {
  // A child cannot join the threads, and so leaves the memory to its own exit.
  std::shared_ptr<Runtime> runtime(new Runtime(std::move(options)), [](Runtime* ended) {
    if (!ended->fork_guard().in_child()) delete ended;
  });
  runtime->notifier_.Start(runtime);
  return runtime;
}

Runtime::Runtime(Options options)
    : sharding_{static_cast<std::uint32_t>(options.workers), IsLog(options.protocol)},
      when_full_(options.when_full),
      queue_capacity_events_(Lane::WithRoomForNap(options.queue_capacity_events)),
      collector_(options),
      notifier_(std::move(options.on_violation), collector_),
      courier_(
          collector_, [this](const auto& use) { WithShards(use); },
          std::bind_front(&Runtime::AnnounceHeard, this)) {
  if (options.workers < 1 || options.workers > kMaxWorkers) {
    throw std::invalid_argument(
        Concat("workers must be from 1 to ", kMaxWorkers, ", not ", options.workers));
  }
  for (std::uint32_t index = 0; index < sharding_.count; ++index) {
    RecentEvents& recent =
        recent_.emplace_back(options.recent_events, collector_.budget(), sharding_, index);
    ShardOptions shard = {.protocol = options.protocol,
                          .strict = options.strict,
                          .sharding = sharding_,
                          .index = index,
                          .memory_bytes = collector_.budget().total() / sharding_.count,
                          .on_finding = [this, &recent](const Finding& finding) {
                            if (!collector_.Add(finding)) return;
                            recent.KeepWitnesses(finding);
                            notifier_.Post(finding);
                          }};
    workers_.push_back(std::make_unique<Worker>(std::move(shard), collector_.budget(), recent));
  }
  fork_guard_.emplace([this] {
    for (const auto& worker : workers_) worker->doorbell().set_state(Doorbell::State::kStopped);
  });
}

void Runtime::StartWatch() noexcept {
  for (const auto& worker : workers_) {
    const auto [shard, lock] = worker->Lend();
    shard->ReportTo(*this);
  }
}

void Runtime::Hear(std::span<const Event> events) noexcept {
  collector_.watch().Hear(events);
  for (const Event& event : events) {
    try {
      if (IsReset(event)) collector_.peers().Release(std::nullopt, event.group);
      if (!IsRetire(event)) continue;
      collector_.peers().Release(
          bulletin::ShortName(collector_.WholeNameOf(event.source)),
          event.in_every_group() ? std::nullopt : std::optional(event.group));
    } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch)
      // The peer is still waited for, which errs on the safe side.
    }
  }
}

// Nobody may ask for hours, and by then an old loss must not look new.
void Runtime::NoteSecond(Tick now) noexcept {
  Watch& watch = collector_.watch();
  if (!watch.AdvanceTo(now)) return;  // Another worker has seen to it.
  try {
    watch.Observe(counters());
  } catch (const std::bad_alloc&) {  // NOLINT(bugprone-empty-catch)
    // It is dated by the next call.
  }
}

Outlet& Runtime::TakeOutlet() {
  const std::lock_guard lock(outlets_mutex_);
  Outlet* outlet = free_outlets_;
  if (outlet != nullptr) {
    free_outlets_ = outlet->next_free;
  } else {
    // A quarter of what is left, since nobody knows how many producers will follow.
    Budget& budget = collector_.budget();
    const std::size_t left_bytes =
        budget.for_queues() - std::min(budget.for_queues(), queue_bytes_);
    const std::size_t capacity_events = Lane::RoundCapacity(
        std::min(queue_capacity_events_, left_bytes / 4 / workers_.size() / sizeof(Event)));
    outlets_.push_back(
        std::make_unique<Outlet>(workers_, capacity_events, sharding_, when_full_, *fork_guard_));
    outlet = outlets_.back().get();
    outlet->AttachTo(workers_);
    const std::size_t bytes = workers_.size() * Lane::BytesFor(capacity_events);
    queue_bytes_ += bytes;
    budget.Take(bytes);
  }
  ++producers_;
  return *outlet;
}

void Runtime::ReturnOutlet(Outlet& outlet) noexcept {
  if (fork_guard_->in_child()) return;
  const std::lock_guard lock(outlets_mutex_);
  --producers_;
  // The largest come first, so that the small queues of a past burst serve only another burst.
  Outlet** link = &free_outlets_;
  while (*link != nullptr && (*link)->capacity_events() > outlet.capacity_events())
    link = &(*link)->next_free;
  outlet.next_free = std::exchange(*link, &outlet);
}

void Runtime::Flush() {
  FlushWorkers();
  courier_.Flush();
  notifier_.Flush();
}

void Runtime::AnnounceHeard(const Finding& finding, bool starts_incident) {
  const std::uint32_t owner = sharding_.Owner(Op::kAdd, finding.group, finding.instance);
  {
    const auto [shard, lock] = workers_[owner]->Lend();
    const Informant* const group = shard->Consult(finding.group);
    if (group != nullptr && group->past().resets == finding.resets)
      recent_[owner].KeepWitnesses(finding);
  }
  if (starts_incident) notifier_.Post(finding);
}

void Runtime::FlushWorkers() {
  std::vector<std::uint64_t> tickets;
  tickets.reserve(workers_.size());
  for (const auto& worker : workers_) tickets.push_back(worker->RequestFlush());
  for (std::size_t index = 0; index < workers_.size(); ++index) {
    workers_[index]->AwaitFlush(tickets[index]);
  }
}

Counters Runtime::counters() { return collector_.Count(GatherCounters()); }

void Runtime::WithShards(const std::function<void(std::span<Shard* const>)>& use) {
  std::vector<Shard*> shards;
  std::vector<std::unique_lock<std::mutex>> locks;
  for (const auto& worker : workers_) {
    auto [shard, lock] = worker->Lend();
    shards.push_back(shard);
    locks.push_back(std::move(lock));
  }
  use(shards);
}

void Runtime::Stop() {
  {
    const std::lock_guard lock(stop_mutex_);
    if (!std::exchange(stopped_, true)) {
      for (const auto& worker : workers_) collector_.NoteLost(worker->Stop());
      courier_.Stop();
      courier_.Flush();
      if (collector_.MayBeComplete() && collector_.IsComplete(counters())) {
        for (const auto& worker : workers_) worker->ReportAbsences();
      }
    }
  }
  // Outside the lock: the callback that this waits for may itself call Finish.
  notifier_.Stop();
}

Report Runtime::MakeReport() {
  const bool stopped = HasStopped();
  FlushWorkers();  // This also gives them a turn between calls, however many come.
  if (!stopped) courier_.JudgeReceived();
  collector_.watch().Observe(counters());
  Survey survey = collector_.watch().NewSurvey();
  for (const auto& worker : workers_) {
    const auto [shard, lock] = worker->Lend();
    shard->AddTo(survey);
  }
  const Tick now = survey.now;
  std::optional<Stuck> stuck = StuckIn(survey, collector_);
  Report report = collector_.MakeReport(GatherCounters(), std::move(survey));
  report.partial = !stopped || !collector_.IsComplete(report.counters);
  if (!stopped) AddStanding(now, std::move(stuck), report);
  return report;
}

void Runtime::AddStanding(Tick now, std::optional<Stuck> stuck, Report& report) {
  Watch& watch = collector_.watch();
  watch.Observe(report.counters);
  std::vector<Notice> unheard = SilenceReasons(watch.Absentees(), collector_);
  for (const auto& [name, heard_at] : collector_.peers().Awaited()) {
    if (now <= heard_at + watch.settle_seconds()) continue;
    unheard.push_back(
        {"peer-unheard", Concat("No bulletin has come from ", name, " for ", now - heard_at,
                                " s. Bring it back, or retire it if it was removed.")});
  }
  JudgeStanding({.settle_seconds = watch.settle_seconds(),
                 .has_open_incident = report.counters.open_incidents > 0,
                 .is_attached = producers_ > 0,
                 .lapses = watch.lapses(),
                 .stuck = std::move(stuck),
                 .others = std::move(unheard)},
                report);
}

bool Runtime::HasStopped() {
  const std::lock_guard lock(stop_mutex_);
  return stopped_;
}

std::string Runtime::RecentTrace() {
  FlushWorkers();
  std::vector<Event> events;
  for (std::size_t index = 0; index < workers_.size(); ++index) {
    const auto lent = workers_[index]->Lend();
    recent_[index].AppendTo(events);
  }
  return TraceOf(events, collector_);
}

std::vector<ShardCounters> Runtime::GatherCounters() {
  std::vector<ShardCounters> shards;
  shards.reserve(workers_.size());
  for (const auto& worker : workers_) shards.push_back(worker->counters());
  const std::lock_guard lock(outlets_mutex_);
  for (const auto& outlet : outlets_) collector_.NoteLost(outlet->TakeDropped());
  collector_.NoteLost(fork_guard_->TakeLostInChildren());
  return shards;
}

}  // namespace qtree::internal
