#include "live/spool.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <string_view>
#include <thread>
#include <utility>

namespace qtree::live {

struct Spool::Shared {
  using Clock = std::chrono::steady_clock;

  void Run(int descriptor) {
    std::unique_lock lock(mutex);
    while (true) {
      changed.wait(lock, [this] { return closed || !texts.empty(); });
      if (closed) return;
      error = Write(descriptor, texts.front(), lock);
      held_bytes -= texts.front().size();
      texts.pop_front();
      changed.notify_all();
    }
  }

  // In small pieces, to tell a slow reader from a stalled one. Not through stdio, whose locks and
  // buffers would stall the exit too.
  std::error_code Write(int descriptor, std::string_view text, std::unique_lock<std::mutex>& lock) {
    while (!text.empty()) {
      moved_at = Clock::now();
      lock.unlock();
      const ssize_t written =
          write(descriptor, text.data(), std::min<std::size_t>(text.size(), PIPE_BUF));
      const int cause = errno;
      lock.lock();
      if (written < 0 && cause != EINTR) return {cause, std::generic_category()};
      if (written > 0) text.remove_prefix(written);
    }
    return {};
  }

  std::mutex mutex;
  std::condition_variable changed;
  std::deque<std::string> texts;  // The first is being written.
  std::size_t held_bytes = 0;
  Clock::time_point moved_at;
  std::error_code error;
  bool closed = false;
  std::thread thread;
};

Spool::Spool(int descriptor) : shared_(std::make_shared<Shared>()) {
  shared_->thread = std::thread([shared = shared_, descriptor] { shared->Run(descriptor); });
}

Spool::~Spool() {
  const bool flushed = Flush();
  {
    const std::lock_guard lock(shared_->mutex);
    shared_->closed = true;
  }
  shared_->changed.notify_all();
  flushed ? shared_->thread.join() : shared_->thread.detach();
}

bool Spool::Offer(std::string text) {
  {
    const std::lock_guard lock(shared_->mutex);
    if (shared_->held_bytes >= kCapacityBytes) return false;
  }
  Post(std::move(text));
  return true;
}

void Spool::Post(std::string text) {
  const std::lock_guard lock(shared_->mutex);
  if (shared_->texts.empty()) shared_->moved_at = Shared::Clock::now();
  shared_->held_bytes += text.size();
  shared_->texts.push_back(std::move(text));
  shared_->changed.notify_all();
}

bool Spool::Flush() {
  std::unique_lock lock(shared_->mutex);
  while (!shared_->texts.empty()) {
    const Shared::Clock::time_point deadline = shared_->moved_at + kPatience;
    if (Shared::Clock::now() >= deadline) return false;
    shared_->changed.wait_until(lock, deadline);
  }
  return true;
}

std::error_code Spool::error() const {
  const std::lock_guard lock(shared_->mutex);
  return shared_->error;
}

}  // namespace qtree::live
