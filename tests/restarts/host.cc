#include "restarts/host.h"

namespace qtree::test::restarts {

void Host::Sleep(std::chrono::nanoseconds least) {
  now += least + std::chrono::milliseconds(dice.Below(80));
  for (Thread* thread : threads) {
    if (Dawdles()) continue;
    while (RunTask(*thread) && (is_prompt || !dice.OneIn(16))) continue;
  }
  on_sleep();
}

bool Host::ReachDisk() {
  if (!threads.empty() && dice.OneIn(4)) RunTask(*threads[dice.Below(threads.size())]);
  if (disk_calls_left > 0U) --*disk_calls_left;
  return !is_killed();
}

bool Host::FinishTasks(Thread& thread) {
  while (RunTask(thread)) continue;
  return thread.tasks.empty();
}

bool Host::RunTask(Thread& thread) {
  if (thread.tasks.empty() || thread.is_running || now < thread.stalled_until || is_killed()) {
    return false;
  }
  thread.is_running = true;
  thread.tasks.front().run();
  thread.tasks.pop_front();
  thread.is_running = false;
  return true;
}

}  // namespace qtree::test::restarts
