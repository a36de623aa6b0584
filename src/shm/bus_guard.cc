#include "shm/bus_guard.h"

#include <sys/mman.h>

#include <cstdint>

namespace qtree::shm {
namespace {

thread_local std::atomic<BusGuard*> active_guard = nullptr;
struct sigaction previous_bus_action;

}  // namespace

BusGuard::BusGuard(std::span<std::byte> mapping)
    : mapping_(mapping), outer_(active_guard.load(std::memory_order_relaxed)) {
  [[maybe_unused]] static const int installed = [] {
    struct sigaction action = {};
    action.sa_sigaction = OnBusError;
    action.sa_flags = SA_SIGINFO;
    return sigaction(SIGBUS, &action, &previous_bus_action);
  }();
  std::atomic_signal_fence(std::memory_order_seq_cst);
  active_guard.store(this, std::memory_order_relaxed);
  std::atomic_signal_fence(std::memory_order_seq_cst);
}

BusGuard::~BusGuard() {
  std::atomic_signal_fence(std::memory_order_seq_cst);
  active_guard.store(outer_, std::memory_order_relaxed);
}

bool BusGuard::tripped() const {
  std::atomic_signal_fence(std::memory_order_seq_cst);
  return tripped_.load(std::memory_order_relaxed);
}

void BusGuard::OnBusError(int signal, siginfo_t* info, void* /*context*/) {
  if (BusGuard* guard = active_guard.load(std::memory_order_relaxed)) {
    const std::span<std::byte> mapping = guard->mapping_;
    const std::uintptr_t offset = reinterpret_cast<std::uintptr_t>(info->si_addr) -
                                  reinterpret_cast<std::uintptr_t>(mapping.data());
    if (offset < mapping.size() &&
        mmap(mapping.data(), mapping.size(), PROT_READ | PROT_WRITE,
             MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0) != MAP_FAILED) {
      guard->tripped_.store(true, std::memory_order_relaxed);
      return;
    }
  }
  // Not ours: let it take the course that it would have taken.
  sigaction(signal, &previous_bus_action, nullptr);
  raise(signal);
}

}  // namespace qtree::shm
