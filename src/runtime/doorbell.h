// Lets a worker sleep without making producers pay for it.
//
// A worker with nothing to do naps, and looks again by itself: a producer need not ring. Only after
// a long quiet does it park, and then the next event rings. So a busy host makes no system calls,
// and an idle one uses no CPU.

#ifndef QTREE_RUNTIME_DOORBELL_H_
#define QTREE_RUNTIME_DOORBELL_H_

#include <semaphore.h>

#include <atomic>
#include <cerrno>
#include <chrono>
#include <cstdint>
#include <ctime>

namespace qtree::internal {

// The state is only a hint, so every access is relaxed. A ring that is missed costs one nap: a
// worker announces that it will park one nap before it does.
class alignas(64) Doorbell {
 public:
  enum class State : std::uint8_t { kAwake, kNapping, kParked, kStopped };

  Doorbell() { sem_init(&semaphore_, /*pshared=*/0, 0); }
  Doorbell(const Doorbell&) = delete;
  Doorbell& operator=(const Doorbell&) = delete;
  ~Doorbell() { sem_destroy(&semaphore_); }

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
    const int saved = errno;
    sem_post(&semaphore_);
    errno = saved;
  }

  void Wait(std::chrono::nanoseconds limit) noexcept {
    timespec deadline = {};
    clock_gettime(CLOCK_MONOTONIC, &deadline);
    const std::int64_t nanoseconds = deadline.tv_nsec + limit.count();
    deadline.tv_sec += nanoseconds / std::nano::den;
    deadline.tv_nsec = nanoseconds % std::nano::den;
    sem_clockwait(&semaphore_, CLOCK_MONOTONIC, &deadline);
  }

 private:
  std::atomic<State> state_ = State::kAwake;
  sem_t semaphore_;
};

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_DOORBELL_H_
