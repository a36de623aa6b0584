// A monitor's threads do not survive fork(), and its locks may be copied while they are held. So in
// a child the monitor does nothing but tell its parent how many events went unseen.

#ifndef QTREE_RUNTIME_FORK_GUARD_H_
#define QTREE_RUNTIME_FORK_GUARD_H_

#include <atomic>
#include <cstdint>
#include <functional>

namespace qtree::internal {

class ForkGuard {
 public:
  // `on_fork` runs in each child, and must be async-signal-safe. Throws std::bad_alloc.
  explicit ForkGuard(std::function<void()> on_fork);
  ForkGuard(const ForkGuard&) = delete;
  ForkGuard& operator=(const ForkGuard&) = delete;
  ~ForkGuard();

  bool in_child() const noexcept { return in_child_; }

  // Relaxed, like the drops of a thread: whatever makes one matter also orders it.
  void NoteLostInChild(std::uint64_t events) noexcept {
    lost_->fetch_add(events, std::memory_order_relaxed);
  }
  std::uint64_t TakeLostInChildren() noexcept {
    return lost_->exchange(0, std::memory_order_relaxed);
  }

 private:
  static void TellChild();

  const std::function<void()> on_fork_;
  std::atomic<std::uint64_t>* lost_;  // In a page that children share.
  bool in_child_ = false;             // Set while the child has one thread.
  ForkGuard* next_ = nullptr;
};

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_FORK_GUARD_H_
