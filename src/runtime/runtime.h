// Everything behind a Monitor. Producers share it, so that they may outlive the Monitor.

#ifndef QTREE_RUNTIME_RUNTIME_H_
#define QTREE_RUNTIME_RUNTIME_H_

#include <atomic>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "qtree/options.h"
#include "report/collector.h"
#include "report/standing.h"
#include "runtime/courier.h"
#include "runtime/fork_guard.h"
#include "runtime/notifier.h"
#include "runtime/outlet.h"
#include "runtime/recent_events.h"
#include "runtime/worker.h"

namespace qtree::internal {

class Runtime final : private Listener {
 public:
  static std::shared_ptr<Runtime> Start(Options options);
  explicit Runtime(Options options);

  // Gives its reports a standing. Call it before anything is emitted.
  void StartWatch() noexcept;

  Collector& collector() { return collector_; }
  Courier& courier() { return courier_; }
  // In a child, use nothing else.
  ForkGuard& fork_guard() { return *fork_guard_; }

  Outlet& TakeOutlet();
  void ReturnOutlet(Outlet& outlet) noexcept;

  void Flush();
  void FlushWorkers();  // It waits for no callback.
  Counters counters();
  // Holds the workers still.
  void WithShards(const std::function<void(std::span<Shard* const>)>& use);
  // Ends the threads and judges absences. It may be called again.
  void Stop();
  // Both cover what was emitted before the call, and hold one worker still at a time.
  Report MakeReport();
  std::string RecentTrace();

 private:
  void Hear(std::span<const Event> events) noexcept override;
  void NoteSecond(Tick now) noexcept override;
  void AddStanding(Tick now, std::optional<Stuck> stuck, Report& report);

  void AnnounceHeard(const Finding& finding, bool starts_incident);
  bool HasStopped();
  std::vector<ShardCounters> GatherCounters();

  const Sharding sharding_;
  const WhenFull when_full_;
  const std::size_t queue_capacity_events_;
  Collector collector_;
  Notifier notifier_;
  std::deque<RecentEvents> recent_;  // One for each worker, and lent with its shard.

  std::mutex outlets_mutex_;
  std::vector<std::unique_ptr<Outlet>> outlets_;
  Outlet* free_outlets_ = nullptr;
  std::size_t queue_bytes_ = 0;
  std::atomic<std::size_t> producers_ = 0;

  std::mutex stop_mutex_;
  bool stopped_ = false;

  // After all that their threads use, so that those end first.
  std::vector<std::unique_ptr<Worker>> workers_;
  Courier courier_;
  std::optional<ForkGuard> fork_guard_;  // Only while every worker is there.
};

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_RUNTIME_H_
