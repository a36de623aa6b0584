// Runs the user's callback on a thread of its own, so that checking never waits for it.

#ifndef QTREE_RUNTIME_NOTIFIER_H_
#define QTREE_RUNTIME_NOTIFIER_H_

#include <condition_variable>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "check/account/finding.h"
#include "report/collector.h"

namespace qtree::internal {

class Notifier {
 public:
  Notifier(std::function<void(const Violation&)> callback, Collector& collector);
  ~Notifier();

  // The thread holds on to `owner`, since the callback may destroy the monitor.
  void Start(std::shared_ptr<void> owner);

  // Counts a failed callback if the backlog is full.
  void Post(const Finding& finding) noexcept;

  // Neither waits when the callback itself is the caller.
  void Flush();
  void Stop();

 private:
  void Run();
  bool CalledByCallback() const { return std::this_thread::get_id() == thread_id_; }

  const std::function<void(const Violation&)> callback_;
  Collector& collector_;

  std::mutex mutex_;
  std::condition_variable changed_;
  std::vector<Finding> backlog_;  // A ring, holding those from `delivered_` up to `posted_`.
  std::uint64_t posted_ = 0;
  std::uint64_t delivered_ = 0;
  bool stopping_ = false;

  std::once_flag joined_;
  std::thread thread_;
  std::thread::id thread_id_;
};

}  // namespace qtree::internal

#endif  // QTREE_RUNTIME_NOTIFIER_H_
