#include "io/background.h"

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <utility>

namespace qtree::io {

struct Background::Shared {
  using Clock = std::chrono::steady_clock;

  struct Task {
    std::function<void()> run;
    std::size_t bytes;
  };

  void Run() {
    std::unique_lock lock(mutex);
    while (true) {
      changed.wait(lock, [this] { return closed || !tasks.empty(); });
      if (closed) return;
      std::function<void()> run = std::exchange(tasks.front().run, nullptr);
      lock.unlock();
      run();
      run = nullptr;  // Closing a file may stall too.
      lock.lock();
      held_bytes -= tasks.front().bytes;
      tasks.pop_front();
      moved_at = Clock::now();
      if (tasks.empty()) changed.notify_all();
    }
  }

  std::mutex mutex;
  std::condition_variable changed;
  std::deque<Task> tasks;  // The first is running.
  std::size_t held_bytes = 0;
  Clock::time_point moved_at;
  bool closed = false;
  std::thread thread;
};

Background::Background() : shared_(std::make_shared<Shared>()) {
  shared_->thread = std::thread([shared = shared_] { shared->Run(); });
}

Background::~Background() {
  const bool flushed = Flush();
  {
    const std::lock_guard lock(shared_->mutex);
    shared_->closed = true;
  }
  shared_->changed.notify_all();
  flushed ? shared_->thread.join() : shared_->thread.detach();
}

void Background::Post(std::function<void()> task, std::size_t bytes) {
  {
    const std::lock_guard lock(shared_->mutex);
    if (shared_->tasks.empty()) shared_->moved_at = Shared::Clock::now();
    shared_->tasks.push_back({std::move(task), bytes});
    shared_->held_bytes += bytes;
  }
  shared_->changed.notify_all();
}

bool Background::Flush() {
  std::unique_lock lock(shared_->mutex);
  while (!shared_->tasks.empty()) {
    const Shared::Clock::time_point deadline = shared_->moved_at + kPatience;
    if (Shared::Clock::now() >= deadline) return false;
    shared_->changed.wait_until(lock, deadline);
  }
  return true;
}

bool Background::idle() const {
  const std::lock_guard lock(shared_->mutex);
  return shared_->tasks.empty();
}

std::size_t Background::held_bytes() const {
  const std::lock_guard lock(shared_->mutex);
  return shared_->held_bytes;
}

}  // namespace qtree::io
