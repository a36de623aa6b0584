#include "runtime/outlet.h"

#include <algorithm>
#include <chrono>
#include <thread>
#include <utility>

#include "base/wait_guard.h"
#include "qtree/monitor.h"
#include "runtime/runtime.h"

namespace qtree::internal {
namespace {

bool IsReset(const Event& event) { return event.op == kTaggedOp && event.kind() == Kind::kReset; }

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

[[gnu::noinline, gnu::flatten]] bool Outlet::Emit(WordPair tree, WordPair round, WordPair parent,
                                                  WordPair rest) noexcept {
  const PackedEvent event = {tree, round, parent, rest};
  if (event.op() == Op::kBase && !sharding_.one_tree) return Broadcast(event);
  return Send(*lanes_[sharding_.Owner(event.op(), tree[0], tree[1])], event);
}

bool Outlet::Emit(std::span<const Event> events, SourceId source) noexcept {
  Lane* const lane = only_lane();
  bool all_sent = true;
  while (!events.empty()) {
    const auto batch = events.first(std::min(events.size(), Lane::kMaxBatchEvents));
    events = events.subspan(batch.size());
    if (lane != nullptr && std::ranges::none_of(batch, IsReset) && lane->TryPush(batch, source)) {
      all_sent &= Announce(*lane, batch.size());
      continue;
    }
    for (const Event& event : batch) all_sent &= Route(event, source);
  }
  return all_sent;
}

bool Outlet::Route(const Event& event, SourceId source) noexcept {
  const PackedEvent packed = Pack(event, source);
  // Lanes share no order. The first wait also empties this producer's, so a reset is never dropped.
  if (IsReset(event)) AwaitWorkers();
  const bool sent =
      sharding_.GoesToAll(event)
          ? Broadcast(packed)
          : Send(*lanes_[sharding_.Owner(event.op, event.group, event.instance)], packed);
  if (IsReset(event)) AwaitWorkers();
  return sent;
}

void Outlet::AwaitWorkers() noexcept {
  if (fork_guard_.in_child()) return;
  const WaitGuard guard;
  for (const std::unique_ptr<Worker>& worker : workers_) worker->AwaitFlush(worker->RequestFlush());
}

bool Outlet::Send(Lane& lane, const PackedEvent& event) noexcept {
  return lane.TryPush(event) ? Announce(lane, 1) : SendToFullLane(lane, event);
}

[[gnu::noinline]] bool Outlet::Broadcast(PackedEvent event) noexcept {
  bool all_sent = true;
  for (const std::unique_ptr<Lane>& lane : lanes_) all_sent &= Send(*lane, event);
  return all_sent;
}

[[gnu::noinline]] bool Outlet::SendToFullLane(Lane& lane, PackedEvent event) noexcept {
  lane.doorbell().RingIfAsleep();
  if (when_full_ == WhenFull::kDrop) return Drop(1);

  const WaitGuard guard;
  // A long lane keeps its worker busy through the shortest sleep. A short one would run dry.
  int yields_left = capacity_events_ < 8192 ? 64 : 0;
  while (!lane.TryPush(event)) {
    if (lane.doorbell().state() == Doorbell::State::kStopped) return Drop(1);
    if (yields_left > 0) {
      --yields_left;
      std::this_thread::yield();
    } else {
      std::this_thread::sleep_for(std::chrono::microseconds(10));
    }
  }
  return Announce(lane, 1);
}

[[gnu::noinline]] bool Outlet::Nudge(Doorbell& doorbell, std::size_t events) noexcept {
  const Doorbell::State state = doorbell.state();
  if (state == Doorbell::State::kStopped) return Drop(events);
  // A napping worker looks again by itself, and is woken only well before a lane fills.
  unannounced_events_ += events;
  if (state == Doorbell::State::kParked || unannounced_events_ >= capacity_events_ / 8) {
    unannounced_events_ = 0;
    doorbell.RingIfAsleep();
  }
  return true;
}

bool Outlet::Drop(std::size_t events) noexcept {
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
      only_lane_(outlet != nullptr ? outlet->only_lane() : nullptr),
      source_(source) {}

Producer::Producer(Producer&& other) noexcept
    : runtime_(std::move(other.runtime_)),
      outlet_(std::exchange(other.outlet_, nullptr)),
      only_lane_(std::exchange(other.only_lane_, nullptr)),
      source_(other.source_) {}

Producer& Producer::operator=(Producer&& other) noexcept {
  Producer taken(std::move(other));
  std::swap(runtime_, taken.runtime_);
  std::swap(outlet_, taken.outlet_);
  only_lane_ = taken.only_lane_;
  source_ = taken.source_;
  return *this;
}

Producer::~Producer() {
  if (outlet_ != nullptr) runtime_->ReturnOutlet(*outlet_);
}

[[gnu::flatten]] bool Producer::Send(internal::WordPair tree, internal::WordPair round,
                                     internal::WordPair parent, internal::WordPair rest) noexcept {
  internal::Lane* const lane = only_lane_;
  if (lane != nullptr && lane->TryPush({tree, round, parent, rest})) [[likely]] {
    return outlet_->Announce(*lane, 1);
  }
  return outlet_ != nullptr && outlet_->Emit(tree, round, parent, rest);
}

bool Producer::Emit(std::span<const Event> events) noexcept {
  return outlet_ != nullptr && outlet_->Emit(events, source_);
}

}  // namespace qtree
