// Turns SIGTERM and SIGINT into a request that a loop can honour when it is ready.

#ifndef QTREE_IO_STOP_SIGNAL_H_
#define QTREE_IO_STOP_SIGNAL_H_

#include <atomic>
#include <csignal>

namespace qtree::io {

inline std::atomic<bool> stop_signalled = false;

inline void CatchStopSignals() {
  struct sigaction action = {};
  action.sa_handler = [](int) { stop_signalled.store(true, std::memory_order_relaxed); };
  action.sa_flags = SA_RESTART;  // A report that is being written must not be cut short.
  sigaction(SIGTERM, &action, nullptr);
  sigaction(SIGINT, &action, nullptr);
}

inline bool StopRequested() { return stop_signalled.load(std::memory_order_relaxed); }

}  // namespace qtree::io

#endif  // QTREE_IO_STOP_SIGNAL_H_
