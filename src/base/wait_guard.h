// For the rare wait on a host's thread, inside a call that is noexcept.

#ifndef QTREE_BASE_WAIT_GUARD_H_
#define QTREE_BASE_WAIT_GUARD_H_

#include <pthread.h>

#include <cerrno>

namespace qtree::internal {

// Puts off cancellation, which would unwind into noexcept and end the process, and keeps errno.
class WaitGuard {
 public:
  WaitGuard() noexcept { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state_); }
  WaitGuard(const WaitGuard&) = delete;
  WaitGuard& operator=(const WaitGuard&) = delete;
  ~WaitGuard() {
    pthread_setcancelstate(cancel_state_, nullptr);
    errno = saved_errno_;
  }

 private:
  int saved_errno_ = errno;
  int cancel_state_ = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_BASE_WAIT_GUARD_H_
