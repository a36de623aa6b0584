// Lets a thread survive a mapped file that is cut short under it, which raises SIGBUS.
//
// The first guard installs a process-wide handler, so only the sidecar uses this, never a host.

#ifndef QTREE_SHM_BUS_GUARD_H_
#define QTREE_SHM_BUS_GUARD_H_

#include <atomic>
#include <csignal>
#include <cstddef>
#include <span>

namespace qtree::shm {

// While it lives, a fault by this thread in `mapping` turns the whole mapping into private zeros
// and the thread carries on. Nothing is jumped over, and zeros pass no checksum.
class BusGuard {
 public:
  explicit BusGuard(std::span<std::byte> mapping);
  BusGuard(const BusGuard&) = delete;
  BusGuard& operator=(const BusGuard&) = delete;
  ~BusGuard();

  [[nodiscard]] bool tripped() const;

 private:
  static void OnBusError(int signal, siginfo_t* info, void* context);

  const std::span<std::byte> mapping_;
  BusGuard* const outer_;
  std::atomic<bool> tripped_ = false;
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_BUS_GUARD_H_
