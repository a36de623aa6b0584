// Lets a test freeze the clock. Include it in one file of a program.

#ifndef QTREE_TESTS_CORE_FROZEN_CLOCK_H_
#define QTREE_TESTS_CORE_FROZEN_CLOCK_H_

#include <dlfcn.h>

#include <atomic>
#include <ctime>

inline std::atomic<std::time_t> frozen_at_seconds = 0;  // 0 lets it run.

// Takes the place of the C library's, as a simulator's does.
extern "C" int FrozenClock(clockid_t clock, timespec* now) asm("clock_gettime");
// NOLINTNEXTLINE(misc-definitions-in-headers)
extern "C" int FrozenClock(clockid_t clock, timespec* now) {
  static const auto kReal =
      reinterpret_cast<decltype(&clock_gettime)>(dlsym(RTLD_NEXT, "clock_gettime"));
  const std::time_t frozen = frozen_at_seconds;
  if (frozen == 0) return kReal(clock, now);
  *now = {frozen, 0};
  return 0;
}

#endif  // QTREE_TESTS_CORE_FROZEN_CLOCK_H_
