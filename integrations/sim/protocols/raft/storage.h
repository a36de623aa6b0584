// A log in memory, whose changes reach the disk later and in order. A crash loses the rest.

#ifndef QTREE_SIM_PROTOCOLS_RAFT_STORAGE_H_
#define QTREE_SIM_PROTOCOLS_RAFT_STORAGE_H_

#include <algorithm>
#include <functional>
#include <utility>

#include "sim/protocols/raft/log.h"
#include "sim/replica.h"

namespace qtree::sim::raft {

class Storage {
 public:
  Storage(Host& host, Log& durable, Time slowest_write)
      : host_(host), durable_(durable), log_(durable), slowest_write_(slowest_write) {}

  const Log& log() const { return log_; }
  Log& Edit() {
    is_dirty_ = true;
    return log_;
  }

  // Calls `done` once the log, as it stands now, is on disk.
  void Sync(std::function<void()> done) {
    const Time now = host_.now();
    idle_at_ = std::max(idle_at_, now);
    if (std::exchange(is_dirty_, false)) {
      idle_at_ = std::max(idle_at_, now + host_.random().Between(0, slowest_write_));
      if (idle_at_ > now) host_.Record(Stat::kSlowWrites);
      host_.After(idle_at_ - now, [this, written = log_] { durable_ = written; });
    }
    host_.After(idle_at_ - now, std::move(done));
  }

 private:
  Host& host_;
  Log& durable_;
  Log log_;
  Time slowest_write_;
  Time idle_at_ = 0;
  bool is_dirty_ = false;
};

}  // namespace qtree::sim::raft

#endif  // QTREE_SIM_PROTOCOLS_RAFT_STORAGE_H_
