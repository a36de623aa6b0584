// All that a monitor gets from its machine and that would differ from run to run: the clock, the
// disk, threads and random ids. While a Host exists, seams.cc turns the monitor's calls to it.
//
// Time passes only when the monitor sleeps. Other threads run then, and during calls to the disk.

#ifndef QTREE_TESTS_RESTARTS_HOST_H_
#define QTREE_TESTS_RESTARTS_HOST_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "restarts/dice.h"
#include "restarts/disk.h"
#include "restarts/lockstep_engine.h"

namespace qtree::test::restarts {

using Time = std::chrono::steady_clock::time_point;

struct Thread {
  struct Task {
    std::function<void()> run;
    std::size_t bytes;
  };

  std::deque<Task> tasks;
  bool is_running = false;
  Time stalled_until;
};

class Host {
 public:
  Host(const std::string& directory, Dice& seeded) : dice(seeded), disk(directory, seeded) {
    current = this;
  }
  Host(const Host&) = delete;
  Host& operator=(const Host&) = delete;
  ~Host() { current = nullptr; }

  void Sleep(std::chrono::nanoseconds least);
  // Comes before each call that changes the disk. False if the monitor has been killed.
  bool ReachDisk();
  // False if the thread cannot do them all now.
  bool FinishTasks(Thread& thread);
  // Whether a thread or a child is held up for now.
  bool Dawdles() { return !is_prompt && dice.OneIn(2); }

  // Nothing more that the monitor does reaches the disk or the output.
  void Kill() { disk_calls_left = 0; }
  [[nodiscard]] bool is_killed() const { return disk_calls_left == 0U; }

  static inline Host* current = nullptr;

  Dice& dice;
  Disk disk;
  Time now = Time() + std::chrono::hours(1);
  std::function<void()> on_sleep;
  bool is_prompt = false;
  std::optional<std::uint64_t> disk_calls_left;  // Before a kill.

  // The monitor's.
  std::vector<Thread*> threads;
  LockstepEngine* engine = nullptr;
  std::string output;

 private:
  bool RunTask(Thread& thread);
};

}  // namespace qtree::test::restarts

#endif  // QTREE_TESTS_RESTARTS_HOST_H_
