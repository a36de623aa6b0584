// A thread that owns one shard, and feeds it from one lane per producer.

#ifndef QTREE_RUNTIME_WORKER_H_
#define QTREE_RUNTIME_WORKER_H_

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <thread>
#include <utility>

#include "check/shard.h"
#include "report/budget.h"
#include "runtime/doorbell.h"
#include "runtime/lane.h"
#include "runtime/polling.h"
#include "runtime/recent_events.h"

namespace qtree::internal {

class Worker {
 public:
  Worker(ShardOptions options, const Budget& budget, RecentEvents& recent);
  ~Worker();

  // Calls must not overlap. The lane must outlive the thread.
  void Attach(Lane& lane) noexcept;
  Doorbell& doorbell() { return doorbell_; }

  // A flush is in two steps, so that all workers can flush at once.
  std::uint64_t RequestFlush();
  void AwaitFlush(std::uint64_t ticket);

  // Flushes and ends the thread. Returns how many events came too late. Calls must not overlap.
  std::uint64_t Stop();
  // Only after Stop.
  void ReportAbsences();

  // The thread keeps off the shard for as long as the lock is held.
  std::pair<Shard*, std::unique_lock<std::mutex>> Lend() { return {shard_.get(), LockShard()}; }

  ShardCounters counters() const;

 private:
  // How fast the events of the busiest lane come.
  enum class Pace : std::uint8_t { kNone, kSlow, kBrisk, kAhead };

  std::unique_lock<std::mutex> LockShard();
  void Run();
  Pace Poll();
  void Drain();
  std::size_t CheckBatch(Lane& lane);
  void Publish();
  bool Sleep(int naps_so_far);

  Doorbell doorbell_;

  const Budget& budget_;
  const std::size_t shard_count_;
  RecentEvents& recent_;
  std::mutex next_mutex_;  // Held by whoever is next to have the shard.
  std::mutex shard_mutex_;
  const std::unique_ptr<Shard> shard_;
  const std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();

  std::atomic<Lane*> lanes_ = nullptr;
  std::atomic<std::uint64_t> flushes_requested_ = 0;
  std::atomic<bool> stopping_ = false;

  mutable std::mutex mutex_;
  std::condition_variable flushed_;
  std::uint64_t flushes_served_ = 0;
  ShardCounters published_;

  std::thread thread_;
};

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_WORKER_H_
