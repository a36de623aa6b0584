#include "runtime/outlet.h"

#include <absl/cleanup/cleanup.h>
#include <pthread.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <thread>
#include <utility>

#include "qtree/monitor.h"
#include "runtime/runtime.h"

namespace qtree::internal {

Outlet::Outlet(std::span<const std::unique_ptr<Worker>> workers, std::size_t capacity_events,
               WhenFull when_full)
    : sharding_{static_cast<std::uint32_t>(workers.size())},
      when_full_(when_full),
      patience_events_(capacity_events / 8) {
  for (const std::unique_ptr<Worker>& worker : workers) {
    lanes_.push_back(std::make_unique<Lane>(capacity_events));
    paths_.push_back({lanes_.back().get(), &worker->doorbell()});
  }
  first_path_ = paths_.front();
}

void Outlet::AttachTo(std::span<const std::unique_ptr<Worker>> workers) noexcept {
  for (std::size_t index = 0; index < workers.size(); ++index) {
    workers[index]->Attach(*lanes_[index]);
  }
}

bool Outlet::Emit(std::span<const Event> events) noexcept {
  bool all_sent = true;
  while (!events.empty()) {
    const auto batch = events.first(std::min(events.size(), Lane::kMaxBatchEvents));
    events = events.subspan(batch.size());
    if (sharding_.count == 1 && first_path_.lane->TryPush(batch, source_)) {
      all_sent &= Nudge(first_path_, batch.size());
    } else {
      for (const Event& event : batch) all_sent &= Emit(event);
    }
  }
  return all_sent;
}

[[gnu::noinline]] bool Outlet::Route(const Event& event) noexcept {
  if (event.op != Op::kBase) return Send(paths_[sharding_.Owner(event)], event);
  bool all_sent = true;
  for (const Path& path : paths_) all_sent &= Send(path, event);
  return all_sent;
}

[[gnu::noinline]] bool Outlet::SendToFullLane(const Path& path, const Event& event) noexcept {
  path.doorbell->RingIfAsleep();
  if (when_full_ == WhenFull::kDrop) return Drop(1);

  // Sleeping is a cancellation point, and a cancellation here would end the process.
  int cancel_state = 0;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  const absl::Cleanup restore = [&cancel_state, saved_errno = errno] {
    pthread_setcancelstate(cancel_state, nullptr);
    errno = saved_errno;
  };
  constexpr int kYields = 64;
  for (int tries = 0; !path.lane->TryPush(event, source_); tries = std::min(tries + 1, kYields)) {
    if (path.doorbell->state() == Doorbell::State::kStopped) return Drop(1);
    if (tries < kYields) {
      std::this_thread::yield();
    } else {
      std::this_thread::sleep_for(std::chrono::microseconds(50));
    }
  }
  return Nudge(path, 1);
}

// Follows a push to a worker that may not be looking.
[[gnu::noinline]] bool Outlet::Nudge(const Path& path, std::size_t events) noexcept {
  switch (path.doorbell->state()) {
    case Doorbell::State::kAwake:
      return true;
    case Doorbell::State::kStopped:
      return Drop(events);
    case Doorbell::State::kNapping:
      unannounced_events_ += events;
      if (unannounced_events_ < patience_events_) return true;
      [[fallthrough]];
    case Doorbell::State::kParked:
      unannounced_events_ = 0;
      path.doorbell->RingIfAsleep();
  }
  return true;
}

bool Outlet::Drop(std::size_t events) noexcept {
  dropped_.fetch_add(events, std::memory_order_relaxed);
  return false;
}

}  // namespace qtree::internal

namespace qtree {

Producer::Producer(std::shared_ptr<internal::Runtime> runtime, internal::Outlet* outlet) noexcept
    : runtime_(std::move(runtime)), outlet_(outlet) {}

Producer::Producer(Producer&& other) noexcept
    : runtime_(std::move(other.runtime_)), outlet_(std::exchange(other.outlet_, nullptr)) {}

Producer& Producer::operator=(Producer&& other) noexcept {
  Producer taken(std::move(other));
  std::swap(runtime_, taken.runtime_);
  std::swap(outlet_, taken.outlet_);
  return *this;
}

Producer::~Producer() {
  if (outlet_ != nullptr) runtime_->ReturnOutlet(*outlet_);
}

[[gnu::flatten]] bool Producer::Emit(const Event& event) noexcept {
  return outlet_ != nullptr && outlet_->Emit(event);
}

bool Producer::Emit(std::span<const Event> events) noexcept {
  return outlet_ != nullptr && outlet_->Emit(events);
}

}  // namespace qtree
