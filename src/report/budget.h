// How Options::memory_bytes is divided. Trees get whatever the others are not using.

#ifndef QTREE_REPORT_BUDGET_H_
#define QTREE_REPORT_BUDGET_H_

#include <algorithm>
#include <atomic>
#include <cstddef>

namespace qtree::internal {

class Budget {
 public:
  explicit Budget(std::size_t bytes) : total_(std::max(bytes, std::size_t{64} << 10)) {}

  std::size_t total() const { return total_; }
  std::size_t for_queues() const { return total_ / 4; }
  std::size_t for_callbacks() const { return total_ / 32; }
  std::size_t for_incidents() const { return total_ / 16; }
  std::size_t for_violations() const { return total_ / 4 - for_callbacks() - for_incidents(); }
  std::size_t for_names() const { return total_ / 8; }
  std::size_t for_recent_events() const { return total_ / 16; }
  std::size_t for_bulletins() const { return total_ / 8; }
  std::size_t for_members() const { return total_ / 16; }
  std::size_t for_trees() const { return total_ - std::min(total_, taken()); }

  // Relaxed: workers act on the new figure at their next batch, and it guards no other data.
  void Take(std::size_t bytes) { taken_.fetch_add(bytes, std::memory_order_relaxed); }
  std::size_t taken() const { return taken_.load(std::memory_order_relaxed); }

 private:
  const std::size_t total_;
  std::atomic<std::size_t> taken_ = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_REPORT_BUDGET_H_
