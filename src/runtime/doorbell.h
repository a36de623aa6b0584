// Lets a worker sleep without making producers pay for it.
//
// A worker with nothing to do naps, and looks again by itself: a producer need not ring. Only after
// a long quiet does it park, and then the next event rings. So a busy host makes no system calls,
// and an idle one uses no CPU.

#ifndef QTREE_RUNTIME_DOORBELL_H_
#define QTREE_RUNTIME_DOORBELL_H_

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <chrono>
#include <cstdint>
#include <ctime>

#include "qtree/internal/pen.h"

namespace qtree::internal {

// The state is only a hint, so every access to it is relaxed. A ring that is missed costs one nap:
// a worker announces that it will park one nap before it does.
class alignas(64) Doorbell {
 public:
  using State = WorkerState;

  const std::atomic<State>& shared_state() const noexcept { return state_; }
  State state() const noexcept { return state_.load(std::memory_order_relaxed); }
  void set_state(State state) noexcept { state_.store(state, std::memory_order_relaxed); }

  // Of several producers, one makes the system call.
  void RingIfAsleep() noexcept {
    State seen = state();
    if ((seen == State::kNapping || seen == State::kParked) &&
        state_.compare_exchange_strong(seen, State::kAwake, std::memory_order_relaxed)) {
      Ring();
    }
  }

  void Ring() noexcept {
    rung_.store(1, std::memory_order_release);  // Acquired in Wait.
    Futex(FUTEX_WAKE_PRIVATE, 1, nullptr);
  }

  // The kernel times it, since the host may have frozen or moved the clock that we would read. True
  // if it was rung.
  bool Wait(std::chrono::nanoseconds limit) noexcept {
    const timespec timeout = {limit.count() / std::nano::den, limit.count() % std::nano::den};
    Futex(FUTEX_WAIT_PRIVATE, 0, &timeout);
    return rung_.exchange(0, std::memory_order_acquire) != 0;
  }

 private:
  void Futex(int operation, std::uint32_t value, const timespec* timeout) noexcept {
    const int saved = errno;
    syscall(SYS_futex, &rung_, operation, value, timeout, nullptr, 0);
    errno = saved;
  }

  std::atomic<State> state_ = State::kAwake;
  std::atomic<std::uint32_t> rung_ = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_DOORBELL_H_
