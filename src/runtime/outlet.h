// The producer's side: a lane to each worker. This is all the code that runs on the host's threads.

#ifndef QTREE_RUNTIME_OUTLET_H_
#define QTREE_RUNTIME_OUTLET_H_

#include <atomic>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "check/sharding.h"
#include "qtree/options.h"
#include "runtime/doorbell.h"
#include "runtime/lane.h"
#include "runtime/worker.h"

namespace qtree::internal {

// An outlet outlives its Producer, and is then handed to the next one. So threads that come and go
// cost no memory, and what they queued is still checked.
class alignas(64) Outlet {
 public:
  Outlet(std::span<const std::unique_ptr<Worker>> workers, std::size_t capacity_events,
         WhenFull when_full);

  // Separate from the constructor, which may throw.
  void AttachTo(std::span<const std::unique_ptr<Worker>> workers) noexcept;

  bool Emit(const Event& event) noexcept {
    return sharding_.count == 1 ? Send(first_path_, event) : Route(event);
  }
  bool Emit(std::span<const Event> events) noexcept;

  void set_source(SourceId source) { source_ = source; }
  // Relaxed is enough: a drop that matters happened before some event that a worker has read.
  std::uint64_t TakeDropped() noexcept { return dropped_.exchange(0, std::memory_order_relaxed); }

  Outlet* next_free = nullptr;

 private:
  struct Path {
    Lane* lane = nullptr;
    Doorbell* doorbell = nullptr;
  };

  bool Send(const Path& path, const Event& event) noexcept {
    if (!path.lane->TryPush(event, source_)) [[unlikely]] {
      return SendToFullLane(path, event);
    }
    return path.doorbell->state() == Doorbell::State::kAwake || Nudge(path, 1);
  }

  bool Route(const Event& event) noexcept;
  bool SendToFullLane(const Path& path, const Event& event) noexcept;
  bool Nudge(const Path& path, std::size_t events) noexcept;
  bool Drop(std::size_t events) noexcept;

  Path first_path_;
  SourceId source_ = 0;
  const Sharding sharding_;
  const WhenFull when_full_;

  // A napping worker is woken once this many events may be waiting, well before a lane fills.
  const std::size_t patience_events_;
  std::size_t unannounced_events_ = 0;

  std::atomic<std::uint64_t> dropped_ = 0;
  std::vector<Path> paths_;
  std::vector<std::unique_ptr<Lane>> lanes_;
};

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_OUTLET_H_
