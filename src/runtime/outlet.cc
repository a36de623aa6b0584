#include "runtime/outlet.h"

#include <algorithm>
#include <chrono>
#include <thread>
#include <utility>

#include "base/model.h"
#include "base/wait_guard.h"
#include "qtree/monitor.h"
#include "runtime/runtime.h"

namespace qtree::internal {
namespace {

constinit Pen dry_pen;

}  // namespace

Outlet::Outlet(std::span<const std::unique_ptr<Worker>> workers, std::size_t capacity_events,
               Sharding sharding, WhenFull when_full, ForkGuard& fork_guard)
    : workers_(workers),
      sharding_(sharding),
      when_full_(when_full),
      fork_guard_(fork_guard),
      capacity_events_(capacity_events) {
  for (const std::unique_ptr<Worker>& worker : workers) {
    lanes_.push_back(std::make_unique<Lane>(capacity_events, worker->doorbell()));
  }
}

void Outlet::AttachTo(std::span<const std::unique_ptr<Worker>> workers) noexcept {
  for (std::size_t index = 0; index < workers.size(); ++index) {
    workers[index]->Attach(*lanes_[index]);
  }
}

Pen& Outlet::PenOf(Outlet* outlet) noexcept {
  return outlet != nullptr && outlet->lanes_.size() == 1 ? outlet->lanes_.front()->pen() : dry_pen;
}

[[gnu::flatten]] bool Outlet::Emit(WordPair tree, WordPair round, WordPair parent,
                                   WordPair rest) noexcept {
  const PackedEvent event = {tree, round, parent, rest};
  if (event.op() == Op::kBase && !sharding_.one_tree) return Broadcast(event);
  return Send(LaneOf(event.op(), tree[0], tree[1]), event);
}

bool Outlet::Emit(std::span<const Event> events, SourceId source) noexcept {
  Pen& pen = PenOf(this);
  bool all_sent = true;
  for (const Event& event : events) {
    if (!IsOrder(event) && pen.TryWrite(Pack(event, source))) [[likely]] {
      all_sent &= pen.worker_is_awake() || Announce();
    } else {
      all_sent &= Route(event, source);
    }
  }
  return all_sent;
}

// What does not fit goes singly, and so reserves the next block, waits or is dropped.
bool Outlet::Emit(Range range) noexcept {
  if (range.empty()) return true;
  const PackedEvent first = range.front();
  Lane& lane = LaneOf(first.op(), first.tree[0], first.tree[1]);
  const bool as_range = range_chooser_.Chooses(range);
  bool all_sent = true;
  for (std::size_t count = 0; !range.empty(); range = range.Without(count)) {
    count = as_range ? lane.TryPush(range) : 0;
    if (count == 0) {
      all_sent &= Send(lane, range.front());
      count = 1;
    } else if (!Announce(lane)) {
      all_sent = Drop(count - 1);  // Announce has counted one.
    }
  }
  return all_sent;
}

[[gnu::noinline]] bool Outlet::Route(const Event& event, SourceId source) noexcept {
  const PackedEvent packed = Pack(event, source);
  // Lanes share no order. The first wait also empties this producer's, so it is never dropped.
  if (IsOrder(event)) AwaitWorkers();
  const bool sent = sharding_.GoesToAll(event)
                        ? Broadcast(packed)
                        : Send(LaneOf(event.op, event.group, event.instance), packed);
  if (IsOrder(event)) AwaitWorkers();
  return sent;
}

void Outlet::AwaitWorkers() noexcept {
  if (fork_guard_.in_child()) return;
  const WaitGuard guard;
  for (const std::unique_ptr<Worker>& worker : workers_) worker->AwaitFlush(worker->RequestFlush());
}

bool Outlet::Send(Lane& lane, const PackedEvent& event) noexcept {
  return lane.TryPush(event) ? Announce(lane) : SendToFullLane(lane, event);
}

[[gnu::noinline]] bool Outlet::Broadcast(PackedEvent event) noexcept {
  bool all_sent = true;
  for (const std::unique_ptr<Lane>& lane : lanes_) all_sent &= Send(*lane, event);
  return all_sent;
}

[[gnu::noinline]] bool Outlet::SendToFullLane(Lane& lane, PackedEvent event) noexcept {
  lane.doorbell().RingIfAsleep();
  if (when_full_ == WhenFull::kDrop) return Drop();

  const WaitGuard guard;
  // A worker that is running makes room within microseconds, and would run dry during a sleep.
  int yields_left = 64;
  while (!lane.TryPush(event)) {
    if (lane.doorbell().state() == Doorbell::State::kStopped) return Drop();
    lane.doorbell().RingIfAsleep();  // It may have been about to nap at the last ring.
    if (yields_left > 0) {
      --yields_left;
      std::this_thread::yield();
    } else {
      std::this_thread::sleep_for(std::chrono::microseconds(10));
    }
  }
  return Announce(lane);
}

[[gnu::noinline]] bool Outlet::Nudge(Lane& lane) noexcept {
  const Doorbell::State state = lane.doorbell().state();
  if (state == Doorbell::State::kStopped) return Drop();
  // A napping worker looks again by itself, and is woken only well before a lane fills.
  if (state == Doorbell::State::kParked || lane.backlog() >= lane.room_for_nap())
    lane.doorbell().RingIfAsleep();
  return true;
}

bool Outlet::Drop(std::uint64_t events) noexcept {
  if (fork_guard_.in_child()) fork_guard_.NoteLostInChild(events);
  dropped_.fetch_add(events, std::memory_order_relaxed);
  return false;
}

}  // namespace qtree::internal

namespace qtree {

Producer::Producer(std::shared_ptr<internal::Runtime> runtime, internal::Outlet* outlet,
                   SourceId source) noexcept
    : runtime_(std::move(runtime)),
      outlet_(outlet),
      pen_(&internal::Outlet::PenOf(outlet)),
      source_(source) {}

Producer::Producer(Producer&& other) noexcept
    : runtime_(std::move(other.runtime_)),
      outlet_(std::exchange(other.outlet_, nullptr)),
      pen_(std::exchange(other.pen_, &internal::Outlet::PenOf(nullptr))),
      source_(other.source_) {}

Producer& Producer::operator=(Producer&& other) noexcept {
  Producer taken(std::move(other));
  std::swap(runtime_, taken.runtime_);
  std::swap(outlet_, taken.outlet_);
  pen_ = taken.pen_;
  source_ = taken.source_;
  return *this;
}

Producer::~Producer() {
  if (outlet_ != nullptr) runtime_->ReturnOutlet(*outlet_);
}

bool Producer::Send(internal::WordPair tree, internal::WordPair round, internal::WordPair parent,
                    internal::WordPair rest) noexcept {
  return outlet_ != nullptr && outlet_->Emit(tree, round, parent, rest);
}

bool Producer::Announce() noexcept { return outlet_->Announce(); }

bool Producer::Emit(std::span<const Event> events) noexcept {
  return outlet_ != nullptr && outlet_->Emit(events, source_);
}

[[gnu::flatten]] bool Producer::EmitRange(const internal::Range& range) noexcept {
  return outlet_ != nullptr && outlet_->Emit(range.From(source_));
}

}  // namespace qtree
