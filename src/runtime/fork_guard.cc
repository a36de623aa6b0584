#include "runtime/fork_guard.h"

#include <pthread.h>
#include <sys/mman.h>

#include <mutex>
#include <new>
#include <utility>

namespace qtree::internal {

namespace {

// Held across a fork, so that the child sees a whole list.
constinit std::mutex guards_mutex;
constinit ForkGuard* first_guard = nullptr;

}  // namespace

ForkGuard::ForkGuard(std::function<void()> on_fork) : on_fork_(std::move(on_fork)) {
  [[maybe_unused]] static const bool kWatching = [] {
    if (pthread_atfork([] { guards_mutex.lock(); }, [] { guards_mutex.unlock(); }, TellChild) != 0)
      throw std::bad_alloc();
    return true;
  }();
  void* const page =
      mmap(nullptr, sizeof(*lost_), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (page == MAP_FAILED) throw std::bad_alloc();
  lost_ = new (page) std::atomic<std::uint64_t>(0);
  const std::lock_guard lock(guards_mutex);
  next_ = std::exchange(first_guard, this);
}

ForkGuard::~ForkGuard() {
  const std::lock_guard lock(guards_mutex);
  ForkGuard** link = &first_guard;
  while (*link != this) link = &(*link)->next_;
  *link = next_;
  munmap(lost_, sizeof(*lost_));
}

void ForkGuard::TellChild() {
  for (ForkGuard* guard = first_guard; guard != nullptr; guard = guard->next_) {
    guard->in_child_ = true;
    guard->on_fork_();
  }
  guards_mutex.unlock();
}

}  // namespace qtree::internal
