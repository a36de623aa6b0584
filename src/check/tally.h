// A shard's running account: findings, open obligations, and what could not be checked.

#ifndef QTREE_CHECK_TALLY_H_
#define QTREE_CHECK_TALLY_H_

#include <array>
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
  // For events that have been judged before.
  void set_muted(bool muted) { muted_ = muted; }

  void NoteUnchecked(std::uint64_t events) { unchecked_ += events; }
  std::uint64_t unchecked() const { return unchecked_; }

  void SetTime(Tick now);
  Tick now() const { return now_; }

  void Open() { ++opened_now_; }
  // Only the low 16 bits of `since` count, so they are all that has to be stored.
  void Close(Tick since) {
    if (!CloseIfFresh(since)) CloseEarlier(since);
  }
  bool CloseIfFresh(Tick since) {
    if (static_cast<std::uint16_t>(since - now_) != 0 || opened_now_ == 0) [[unlikely]]
      return false;
    --opened_now_;
    return true;
  }
  void CloseAll();
  // The latest tick with these low bits at which an obligation that is still open began.
  Tick Widen(std::uint16_t since) const;
  std::uint64_t open() const { return opened_now_ + open_from_earlier_; }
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
  bool muted_ = false;

  Tick now_ = 0;
  std::uint64_t opened_now_ = 0;  // Kept out of the map: most close within the second.
  std::uint64_t open_from_earlier_ = 0;
  Map<Tick, std::uint64_t> opened_earlier_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_TALLY_H_
