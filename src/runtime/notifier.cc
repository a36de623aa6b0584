#include "runtime/notifier.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "runtime/thread.h"

namespace qtree::internal {
namespace {

constexpr std::size_t kMaxBacklog = 4096;
constexpr std::chrono::milliseconds kPatience(5000);
constexpr std::chrono::milliseconds kFlushNap(1);

}  // namespace

Notifier::Notifier(std::function<void(const Violation&)> callback, Collector& collector)
    : callback_(std::move(callback)), collector_(collector) {
  if (!callback_) return;
  backlog_.resize(std::min(kMaxBacklog, collector.budget().for_callbacks() / sizeof(Finding)));
  collector.budget().Take(backlog_.size() * sizeof(Finding));
}

Notifier::~Notifier() {
  // Left running only if the callback ended the monitor. The thread is done with this object.
  if (thread_.joinable()) thread_.detach();
}

void Notifier::Start(std::shared_ptr<void> owner) {
  if (!callback_) return;
  thread_ = StartThread("qtree-notifier", [this, held = std::move(owner)] { Run(); });
  thread_id_ = thread_.get_id();
}

void Notifier::Post(const Finding& finding) noexcept {
  if (!callback_) return;
  const std::lock_guard lock(mutex_);
  if (stopping_ || posted_ - delivered_ == backlog_.size()) {
    collector_.NoteFailedCallbacks(1);
    return;
  }
  backlog_[posted_++ % backlog_.size()] = finding;
  changed_.notify_all();
}

void Notifier::Flush() {
  if (CalledByCallback()) return;
  std::unique_lock lock(mutex_);
  const std::uint64_t target = posted_;
  // Counts its naps, since a deadline never comes if the host has frozen the clock.
  for (auto left = kPatience; delivered_ < target && !stopping_ && left >= kFlushNap;
       left -= kFlushNap) {
    lock.unlock();
    std::this_thread::sleep_for(kFlushNap);
    lock.lock();
  }
}

void Notifier::Stop() {
  Flush();
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    changed_.notify_all();
  }
  if (CalledByCallback()) return;
  std::call_once(joined_, [this] {
    if (thread_.joinable()) thread_.join();
  });
}

void Notifier::Run() {
  std::unique_lock lock(mutex_);
  while (true) {
    changed_.wait(lock, [this] { return stopping_ || delivered_ != posted_; });
    if (stopping_) break;
    // Post leaves this slot alone until `delivered_` has passed it.
    const Finding& finding = backlog_[delivered_ % backlog_.size()];
    lock.unlock();
    collector_.Deliver(finding, callback_);
    lock.lock();
    ++delivered_;
  }
  collector_.NoteFailedCallbacks(posted_ - delivered_);
}

}  // namespace qtree::internal
