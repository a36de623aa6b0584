// The producer's side: a lane to each worker. This is all the code that runs on the host's threads.

#ifndef QTREE_RUNTIME_OUTLET_H_
#define QTREE_RUNTIME_OUTLET_H_

#include <atomic>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "base/sharding.h"
#include "qtree/options.h"
#include "runtime/doorbell.h"
#include "runtime/fork_guard.h"
#include "runtime/lane.h"
#include "runtime/worker.h"

namespace qtree::internal {

// An outlet outlives its Producer, and is then handed to the next one. So threads that come and go
// cost no memory, and what they queued is still checked.
class alignas(64) Outlet {
 public:
  Outlet(std::span<const std::unique_ptr<Worker>> workers, std::size_t capacity_events,
         Sharding sharding, WhenFull when_full, ForkGuard& fork_guard);

  // Separate from the constructor, which may throw.
  void AttachTo(std::span<const std::unique_ptr<Worker>> workers) noexcept;

  // With one worker there is nothing to route, and a Producer writes to its lane by itself.
  // Otherwise, and without an outlet, this pen never has room.
  static Pen& PenOf(Outlet* outlet) noexcept;
  // Follows such a write. False if nobody will read it.
  bool Announce() noexcept { return Announce(*lanes_.front()); }

  // The four parts of a PackedEvent, which as one argument would go through memory. Its op is
  // not kTaggedOp.
  bool Emit(WordPair tree, WordPair round, WordPair parent, WordPair rest) noexcept;
  bool Emit(std::span<const Event> events, SourceId source) noexcept;
  bool Emit(Range range) noexcept;

  // Relaxed is enough: a drop that matters happened before some event that a worker has read.
  std::uint64_t TakeDropped() noexcept { return dropped_.exchange(0, std::memory_order_relaxed); }

  std::size_t capacity_events() const { return capacity_events_; }

  Outlet* next_free = nullptr;

 private:
  bool Announce(Lane& lane) noexcept { return lane.pen().worker_is_awake() || Nudge(lane); }
  Lane& LaneOf(Op op, std::uint64_t group, std::uint64_t instance) const {
    return *lanes_[sharding_.count == 1 ? 0 : sharding_.Owner(op, group, instance)];
  }
  bool Send(Lane& lane, const PackedEvent& event) noexcept;
  bool Route(const Event& event, SourceId source) noexcept;
  bool Broadcast(PackedEvent event) noexcept;
  void AwaitWorkers() noexcept;
  bool SendToFullLane(Lane& lane, PackedEvent event) noexcept;
  bool Nudge(Lane& lane) noexcept;
  bool Drop(std::uint64_t events = 1) noexcept;

  const std::span<const std::unique_ptr<Worker>> workers_;
  const Sharding sharding_;
  const WhenFull when_full_;
  ForkGuard& fork_guard_;

  const std::size_t capacity_events_;

  RangeChooser range_chooser_;
  std::atomic<std::uint64_t> dropped_ = 0;
  std::vector<std::unique_ptr<Lane>> lanes_;
};

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_OUTLET_H_
