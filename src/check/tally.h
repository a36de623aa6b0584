// A shard's running account: findings, open obligations, and what could not be checked.

#ifndef QTREE_CHECK_TALLY_H_
#define QTREE_CHECK_TALLY_H_

#include <array>
#include <cassert>
#include <cstdint>
#include <functional>
#include <utility>

#include "check/finding.h"
#include "check/meter.h"

namespace qtree::internal {

// Seconds on the owner's clock. They date obligations, and never decide anything.
using Tick = std::uint32_t;

class Tally {
 public:
  Tally(Meter& meter, std::function<void(const Finding&)> on_finding)
      : on_finding_(std::move(on_finding)), opened_earlier_(meter) {}

  // Drops a finding that repeats a recent one, since every replica may report the same step.
  void Report(Finding finding);

  void NoteUnchecked(std::uint64_t events) { unchecked_ += events; }
  std::uint64_t unchecked() const { return unchecked_; }

  void SetTime(Tick now);
  Tick now() const { return now_; }

  void Open() {
    ++open_;
    ++opened_now_;
  }
  void Close(Tick since) {
    assert(open_ > 0);
    --open_;
    if (since == now_) [[likely]] {
      --opened_now_;
    } else {
      CloseEarlier(since);
    }
  }
  void CloseAll();
  std::uint64_t open() const { return open_; }
  Tick oldest_open_age() const {
    return opened_earlier_.empty() ? 0 : now_ - opened_earlier_.begin()->first;
  }

 private:
  // Remembers hashes until a later one takes the slot.
  class Recent {
   public:
    bool Insert(std::uint64_t hash) {
      return std::exchange(hashes_[hash % hashes_.size()], hash) != hash;
    }

   private:
    std::array<std::uint64_t, 256> hashes_ = {};
  };

  [[gnu::noinline]] void CloseEarlier(Tick since);

  std::function<void(const Finding&)> on_finding_;
  Recent recent_findings_;
  Recent recent_trees_;
  std::uint64_t unchecked_ = 0;

  Tick now_ = 0;
  std::uint64_t open_ = 0;
  std::uint64_t opened_now_ = 0;  // Kept out of the map: most close within the second.
  Map<Tick, std::uint64_t> opened_earlier_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_TALLY_H_
