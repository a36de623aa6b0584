// All the instances of one group under a decree protocol. Each is in one of four places:
//
//   a page      plain and recent, with its value
//   a tree      anything else, with every detail
//   a run       once plain and committed; only its round is left, or bounds if ballots rotate
//   nowhere     never seen or, at or below the horizon, forgotten but for bounds on its commit

#ifndef QTREE_CHECK_DECREE_FOREST_H_
#define QTREE_CHECK_DECREE_FOREST_H_

#include <cstdint>
#include <optional>
#include <span>

#include "check/decree_states.h"
#include "check/decree_tree.h"
#include "check/facts.h"
#include "check/page.h"
#include "check/scope.h"
#include "check/shelf.h"
#include "check/spans.h"

namespace qtree::internal {

class DecreeForest {
 public:
  static constexpr bool kIsLog = false;

  explicit DecreeForest(Scope& scope);

  // Checks this group's events for as long as they fit its pages, without an allocation. Returns
  // the first event that it left alone, as it does any invalid one.
  const Event* CheckSteady(const Event* event, const Event* end, std::uint64_t group,
                           Stretch& stretch) {
    while (event != end && event->group == group) {
      Page* const page = pages_.Find(event->instance);
      if (page == nullptr) break;
      StateSheet* const sheet = states_ ? states_->SheetOf(event->instance) : nullptr;
      const Event* const stop = page->Absorb(event, end, sheet, scope_, stretch);
      if (stop == event) break;
      event = stop;
    }
    return event;
  }

  // The same, but returns how many it took.
  std::size_t CheckFew(std::span<const Event> events, Stretch& stretch) {
    const Event* const first = events.data();
    return CheckSteady(first, first + events.size(), first->group, stretch) - first;
  }
  void Prefetch(std::uint64_t instance) const {
    if (const Page* const page = pages_.Guess(instance)) page->Prefetch(instance);
  }

  // Takes any valid add, commit or apply.
  void Check(const Event& event);
  // Takes a valid state, or a snapshot that has a value.
  void CheckState(const Event& state);

  void ForEachObligation(Place first, Place last, ObligationVisitor visit) const;
  static bool CanJudge(const Obligation& /*obligation*/) { return true; }

  // Frees some of a part that is not empty.
  void Shed(Part part);

  // What is left once everything has been shed: the highest of each that was forgotten.
  struct Summary {
    std::optional<std::uint64_t> horizon;
    std::optional<std::uint64_t> states_horizon;
  };
  Summary Summarise() const;
  void Resume(const Summary& summary) { forgotten_ = summary; }

  // For checkpoints. Recall takes every old shard's facts, and is false for one that is not a
  // decree's. The events go to Check and CheckState.
  void Recite(Recital& recital) const;
  bool Recall(const Fact& fact);
  void FinishRecall();

 private:
  // A page costs about as much as this many trees.
  static constexpr std::size_t kTreesPerPage = 12;

  Page* FindOrOpenPage(std::uint64_t instance);
  bool DeservesPage(std::uint64_t first);
  void MoveToTree(Page& page, std::uint64_t instance);
  DecreeTree& TreeOf(std::uint64_t instance);
  DecreeStates& states();

  void CheckAgainstRun(const Event& event, Round committed);
  void CheckAgainstBounds(const Event& event, const Span* span);
  bool Forgotten(std::uint64_t instance) const { return forgotten_.horizon >= instance; }

  void FoldOldestPage();
  void ForgetOldest();
  void ForgetOldestState();

  Shelf<Page> pages_;
  Owned<DecreeStates> states_;  // Null while there are none.
  Scope& scope_;
  Map<std::uint64_t, Owned<DecreeTree>> trees_;
  Spans runs_;
  // Neighbours merge whatever their rounds, so this does not grow with leader changes. It still
  // shows that a new leader, whose ballot is above them all, has skipped one.
  Spans decided_;
  Summary forgotten_;
  // One old shard's horizons must not shut out the events of the next.
  Summary recalled_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_DECREE_FOREST_H_
