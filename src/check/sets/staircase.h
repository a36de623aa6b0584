// Answers "of one owner's reports after this time, which has the lowest round?" in one search.
//
// A report is dropped once another is both as late and as low. The rest rise in time and in round
// together, so the first one after a time is the answer.

#ifndef QTREE_CHECK_SETS_STAIRCASE_H_
#define QTREE_CHECK_SETS_STAIRCASE_H_

#include <cstdint>
#include <iterator>

#include "check/memory/meter.h"

namespace qtree::internal {

class Staircase {
 public:
  struct Step {
    Round round;
    Event event;
    bool blurred = false;  // Stands for several, so its round and its time may not go together.
  };

  // Mirrored, it answers "before this time, which has the highest round?".
  Staircase(Meter& meter, bool mirrored) : steps_(meter), flip_(mirrored ? UINT64_MAX : 0) {}

  void Insert(SourceId owner, std::uint64_t time, Round round, const Event& event,
              bool blurred = false) {
    const Round key = {owner, time ^ flip_};
    auto next = steps_.lower_bound(key);
    if (next != steps_.end() && next->first.major == key.major) {
      if (Flipped(next->second.round) <= Flipped(round)) return;
      if (next->first == key) next = steps_.erase(next);
    }
    while (next != steps_.begin() && std::prev(next)->first.major == key.major &&
           Flipped(std::prev(next)->second.round) >= Flipped(round)) {
      next = steps_.erase(std::prev(next));
    }
    steps_.insert(next, {key, {round, event, blurred}});
  }

  const Step* Find(SourceId owner, std::uint64_t time) const {
    const auto step = steps_.upper_bound({owner, time ^ flip_});
    return step != steps_.end() && step->first.major == owner ? &step->second : nullptr;
  }

  // For one that has a single owner.
  std::size_t size() const { return steps_.size(); }
  const Step* First() const { return steps_.empty() ? nullptr : &steps_.begin()->second; }
  Step TakeEarliest() {
    const auto earliest = flip_ != 0 ? std::prev(steps_.end()) : steps_.begin();
    return steps_.extract(earliest).mapped();
  }

  // Leaves each owner its latest step, and one for all the others. False if that frees none.
  bool Blur() {
    const std::size_t size = steps_.size();
    for (auto begin = steps_.begin(); begin != steps_.end();) {
      const Round bound = {begin->first.major, UINT64_MAX};
      const auto end = steps_.upper_bound(bound);
      if (std::distance(begin, end) > 2) {
        const auto first = std::next(begin, flip_ != 0 ? 1 : 0);
        const auto last = std::prev(end, flip_ != 0 ? 1 : 2);
        last->second = {first->second.round, first->second.event, /*blurred=*/true};
        steps_.erase(first, last);
      }
      begin = steps_.upper_bound(bound);
    }
    return steps_.size() < size;
  }

  template <typename Visit>
  void ForEach(Visit visit) const {
    for (const auto& [key, step] : steps_) visit(key.minor ^ flip_, step);
  }

  // Of each owner, from the latest back.
  template <typename Visit>
  void ForEachLatest(std::size_t count, Visit visit) const {
    for (auto begin = steps_.begin(); begin != steps_.end();) {
      const auto end = steps_.upper_bound({begin->first.major, UINT64_MAX});
      auto low = begin;
      auto high = end;
      for (std::size_t told = 0; told < count && low != high; ++told)
        visit(flip_ != 0 ? low++->second : (--high)->second);
      begin = end;
    }
  }
  // The latest whose round is below this one, for one that has a single owner and no mirror.
  const Step* LatestBelow(Round round) const {
    if (steps_.empty() || First()->round >= round) return nullptr;
    std::uint64_t low = steps_.begin()->first.minor;  // Always the time of such a step.
    for (std::uint64_t high = steps_.rbegin()->first.minor; low < high;) {
      const std::uint64_t middle = high - (high - low) / 2;
      const auto step = steps_.lower_bound({0, middle});
      step->second.round < round ? low = step->first.minor : high = middle - 1;
    }
    return steps_.Find({0, low});
  }

 private:
  Round Flipped(Round round) const { return {round.major ^ flip_, round.minor ^ flip_}; }

  Map<Round, Step> steps_;  // By source and time.
  std::uint64_t flip_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_SETS_STAIRCASE_H_
