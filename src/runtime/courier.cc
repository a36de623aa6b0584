#include "runtime/courier.h"

#include <system_error>
#include <utility>

#include "runtime/thread.h"

namespace qtree::internal {

Courier::Courier(Collector& collector, bulletin::Correspondent::Borrow borrow,
                 bulletin::Judge::Announce announce)
    : correspondent_(collector, std::move(borrow), std::move(announce)) {}

std::string Courier::Bulletin(std::uint64_t group) {
  SettleFlushes();
  std::string bulletin = correspondent_.mailbox().Take(group);
  Wake();
  return bulletin;
}

std::string Courier::Bulletins(std::size_t max_bytes) {
  SettleFlushes();
  std::string bundle = correspondent_.mailbox().TakeBundle(max_bytes);
  Wake();
  return bundle;
}

bool Courier::Receive(std::string_view bulletins) {
  if (!correspondent_.mailbox().Receive(bulletins)) return false;
  in_use_ = true;
  Wake();
  return true;
}

void Courier::JudgeReceived() {
  if (in_use_) Work(Cover::kWhatWasHeard);
}

void Courier::Flush() {
  // Nobody knows yet whether bulletins will be wanted, and a few cost little beside a flush.
  constexpr std::size_t kFewGroups = 64;
  if (in_use_ || (!defers_flushes_ && correspondent_.HasFewGroups(kFewGroups)))
    return Work(Cover::kEveryGroup);
  defers_flushes_ = true;
  ++flushes_owed_;
}

void Courier::SettleFlushes() {
  in_use_ = true;
  if (flushes_settled_ != flushes_owed_) Work(Cover::kEveryGroup);
}

void Courier::Work(Cover cover) {
  const std::lock_guard lock(work_mutex_);
  const std::uint64_t owed = flushes_owed_;
  correspondent_.Work(owed == flushes_settled_ ? cover : Cover::kEveryGroup);
  flushes_settled_ = owed;
}

void Courier::Wake() {
  const std::lock_guard lock(mutex_);
  if (stopping_) return;
  has_work_ = true;
  woken_.notify_one();
  try {
    if (!thread_.joinable()) thread_ = StartThread("qtree-courier", [this] { Run(); });
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch)
    // The next call tries again, and a flush does the work itself.
  }
}

void Courier::Run() {
  std::unique_lock lock(mutex_);
  while (true) {
    woken_.wait(lock, [this] { return has_work_ || stopping_; });
    if (stopping_) return;
    has_work_ = false;
    lock.unlock();
    Work(Cover::kWhatWasAsked);
    lock.lock();
  }
}

void Courier::Stop() {
  defers_flushes_ = true;
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    woken_.notify_one();
  }
  if (thread_.joinable()) thread_.join();
}

}  // namespace qtree::internal
