// A shard's running account: findings, open obligations, doubts, and what could not be checked.
//
// The verdict is read from here, and never from a rule's state. Whatever stands in the way of
// `safe` is entered when it arises. So state that is dropped without a word leaves the run
// inconclusive.

#ifndef QTREE_CHECK_ACCOUNT_TALLY_H_
#define QTREE_CHECK_ACCOUNT_TALLY_H_

#include <array>
#include <cstdint>
#include <functional>
#include <utility>

#include "check/account/finding.h"
#include "check/memory/map.h"

namespace qtree::internal {

// Seconds on the owner's clock. They date obligations, and never decide anything.
using Tick = std::uint32_t;

// Equal for a finding and its repeats.
std::uint64_t Fingerprint(const Finding& finding);

class Tally {
 public:
  Tally(Meter& meter, std::function<void(const Finding&)> on_finding)
      : on_finding_(std::move(on_finding)), opened_earlier_(meter), rivals_(meter) {}

  // Drops a finding that repeats a recent one, since every replica may report the same step.
  void Report(Finding finding);
  // While events come that have been judged before, findings are dropped.
  void set_recalling(bool recalling) { recalling_ = recalling; }
  bool recalling() const { return recalling_; }

  void NoteUnchecked(std::uint64_t events) { unchecked_ += events; }
  std::uint64_t unchecked() const { return unchecked_; }

  // The groups that have rival histories, and since when. See LogRules::CheckLeap.
  void NoteRivals(std::uint64_t group) { rivals_.try_emplace(group, now_); }
  [[nodiscard]] bool TakeRivals(std::uint64_t group) { return rivals_.erase(group) != 0; }
  const Map<std::uint64_t, Tick>& rivals() const { return rivals_; }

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
  void AbandonAll();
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
  bool recalling_ = false;

  Tick now_ = 0;
  std::uint64_t opened_now_ = 0;  // Kept out of the map: most close within the second.
  std::uint64_t open_from_earlier_ = 0;
  Map<Tick, std::uint64_t> opened_earlier_;
  Map<std::uint64_t, Tick> rivals_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_ACCOUNT_TALLY_H_
