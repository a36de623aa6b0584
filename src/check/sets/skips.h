// The rounds that adds have jumped over: the union of the open intervals (parent, round).

#ifndef QTREE_CHECK_SETS_SKIPS_H_
#define QTREE_CHECK_SETS_SKIPS_H_

#include <absl/functional/function_ref.h>

#include <algorithm>
#include <iterator>
#include <optional>

#include "check/account/claim.h"
#include "check/account/scope.h"
#include "check/memory/map.h"

namespace qtree::internal {

// An interval inside another is dropped. The rest then have their parents in the same order as
// their rounds, so one search answers any question, and each answer has a real add as its witness.
class Skips {
 public:
  explicit Skips(Meter& meter) : by_round_(meter) {}

  // Calls `newly_covered` with half-open ranges, among them all that no add had jumped over.
  void Insert(
      Round round, Round parent, const Claim& add,
      absl::FunctionRef<void(Round begin, Round end)> newly_covered = [](Round, Round) {}) {
    if (parent >= round || Adjacent(parent, round)) return;
    auto next = by_round_.lower_bound(round);
    Round end = round;
    if (next != by_round_.end()) {
      if (next->second.parent <= parent) return;
      end = std::min(end, Successor(next->second.parent));
      if (next->first == round) next = by_round_.erase(next);
    }
    for (; next != by_round_.begin() && std::prev(next)->second.parent >= parent;
         next = by_round_.erase(std::prev(next))) {
      if (std::prev(next)->first < end) newly_covered(std::prev(next)->first, end);
      end = std::min(end, Successor(std::prev(next)->second.parent));
    }
    const Round begin =
        std::max(Successor(parent), next == by_round_.begin() ? kRoot : std::prev(next)->first);
    if (begin < end) newly_covered(begin, end);
    by_round_.InsertAt(next, round, {parent, add});
  }

  // A bound: no round between `round` and this has been skipped.
  Round FirstSkippedAbove(Round round) const {
    return Above(round) ? kLastRound : Successor(by_round_.upper_bound(round)->second.parent);
  }

  std::optional<Event> Covering(Round round) const {
    if (Above(round)) return std::nullopt;
    const auto& [child, skip] = *by_round_.upper_bound(round);
    if (skip.parent >= round) return std::nullopt;
    return skip.add.ToEvent(child, skip.parent);
  }

  template <typename Visit>
  void ForEach(Visit visit) const {
    for (const auto& [round, skip] : by_round_) visit(skip.add.ToEvent(round, skip.parent));
  }

  void TellNewest(EventVisitor visit) const {
    auto skip = by_round_.rbegin();
    for (std::size_t told = 0; told < kRecentTerms && skip != by_round_.rend(); ++told, ++skip)
      visit(skip->second.add.ToEvent(skip->first, skip->second.parent));
  }

  Round lowest() const { return by_round_.empty() ? kLastRound : by_round_.begin()->first; }
  void ForgetThrough(Round round) { by_round_.EraseThrough(round); }

 private:
  struct Skip {
    Round parent;
    Claim add;
  };

  // The usual case, and no search.
  bool Above(Round round) const { return by_round_.empty() || by_round_.back().first <= round; }

  Map<Round, Skip> by_round_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_SETS_SKIPS_H_
