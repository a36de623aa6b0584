// Answers "of the reports after this time, which has the lowest round?" in one search. Looking
// back, it answers "of those before this time, which has the highest?".
//
// A report is dropped once another is as good an answer at every time. The rest rise in time and in
// round together, so the nearest to a time is the answer.

#ifndef QTREE_CHECK_SETS_STAIRCASE_H_
#define QTREE_CHECK_SETS_STAIRCASE_H_

#include <cstddef>
#include <cstdint>
#include <iterator>
#include <utility>

#include "check/memory/map.h"

namespace qtree::internal {

enum class Looking : bool { kAhead, kBack };

// A Step has a `round`.
template <typename Step, Looking kLooking>
class Staircase {
 public:
  explicit Staircase(Meter& meter) : steps_(meter) {}

  // `on_drop` gets each step that it drops, which may be this one.
  template <typename OnDrop>
  void Insert(std::uint64_t time, const Step& step, OnDrop on_drop) {
    if (!steps_.empty() && steps_.back().first < time &&
        KeyOrder()(steps_.back().second.round, step.round)) [[likely]] {
      steps_.InsertAt(steps_.end(), time, step);
      return;
    }
    auto place = steps_.lower_bound(time);
    const bool is_taken = place != steps_.end() && place->first == time;
    if (kLooksBack && !is_taken) {
      if (place != steps_.begin() && !Beats(step, std::prev(place)->second)) return on_drop(step);
    } else if (place != steps_.end() && !Beats(step, place->second)) {
      return on_drop(step);
    }
    if (is_taken) {
      on_drop(std::exchange(place->second, step));
    } else {
      place = steps_.InsertAt(place, time, step);
    }
    if (kLooksBack) {
      for (++place; place != steps_.end() && !Beats(place->second, step);
           place = steps_.erase(place))
        on_drop(place->second);
    } else {
      for (; place != steps_.begin() && !Beats(std::prev(place)->second, step);
           place = steps_.erase(place))
        on_drop((--place)->second);
    }
  }

  void Insert(std::uint64_t time, const Step& step) {
    Insert(time, step, [](const Step&) {});
  }

  const Step* Find(std::uint64_t time) const {
    if (kLooksBack) {
      const auto next = steps_.lower_bound(time);
      return next == steps_.begin() ? nullptr : &std::prev(next)->second;
    }
    const auto next = steps_.upper_bound(time);
    return next == steps_.end() ? nullptr : &next->second;
  }

  // By time.
  const Map<std::uint64_t, Step>& steps() const { return steps_; }
  void ForgetThrough(std::uint64_t time) { steps_.EraseThrough(time); }

  // Leaves one step for the earlier half, which is `blurred`: its round and its time may not go
  // together. False if that frees none.
  bool Blur() {
    if (steps_.size() <= 2) return false;
    const auto last = std::next(steps_.begin(), std::ssize(steps_) / 2);
    const std::uint64_t time = kLooksBack ? steps_.front().first : last->first;
    Step all = kLooksBack ? last->second : steps_.front().second;
    all.blurred = true;
    steps_.EraseThrough(last->first);
    steps_.InsertAt(steps_.begin(), time, all);
    steps_.shrink_to_fit();
    return true;
  }

  // From the latest back.
  template <typename Visit>
  void ForEachLatest(std::size_t count, Visit visit) const {
    for (auto step = steps_.rbegin(); count > 0 && step != steps_.rend(); --count, ++step)
      visit(step->second);
  }
  // The latest whose round is below this one.
  const Step* LatestBelow(Round round) const {
    if (steps_.empty() || steps_.front().second.round >= round) return nullptr;
    std::uint64_t low = steps_.front().first;  // Always the time of such a step.
    for (std::uint64_t high = steps_.back().first; low < high;) {
      const std::uint64_t middle = high - (high - low) / 2;
      const auto step = steps_.lower_bound(middle);
      step->second.round < round ? low = step->first : high = middle - 1;
    }
    return steps_.Find(low);
  }

 private:
  static constexpr bool kLooksBack = kLooking == Looking::kBack;

  // As an answer.
  static bool Beats(const Step& a, const Step& b) {
    return kLooksBack ? KeyOrder()(b.round, a.round) : KeyOrder()(a.round, b.round);
  }

  Map<std::uint64_t, Step> steps_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_SETS_STAIRCASE_H_
