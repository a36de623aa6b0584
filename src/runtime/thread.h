// Starts the monitor's own threads.

#ifndef QTREE_RUNTIME_THREAD_H_
#define QTREE_RUNTIME_THREAD_H_

#include <absl/cleanup/cleanup.h>
#include <pthread.h>

#include <csignal>
#include <thread>
#include <utility>

namespace qtree::internal {

// The host's signals are meant for the host's threads, so the new thread blocks them all.
template <typename Body>
std::thread StartThread(const char* name, Body body) {
  sigset_t all;
  sigset_t previous;
  sigfillset(&all);
  // Faults stay deliverable: a blocked one would bypass the host's crash handler.
  for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL}) sigdelset(&all, fault);
  pthread_sigmask(SIG_SETMASK, &all, &previous);
  const absl::Cleanup restore = [&] { pthread_sigmask(SIG_SETMASK, &previous, nullptr); };
  return std::thread([name, run = std::move(body)] {
    pthread_setname_np(pthread_self(), name);
    run();
  });
}

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_THREAD_H_
