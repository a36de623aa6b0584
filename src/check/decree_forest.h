// All the instances of one group under a decree protocol. Each is in one of four places:
//
//   a page      plain and recent, with its value
//   a tree      anything else, with every detail
//   a run       once plain and committed; only the round is left
//   nowhere     never seen or, at or below the horizon, forgotten but for bounds on its commit

#ifndef QTREE_CHECK_DECREE_FOREST_H_
#define QTREE_CHECK_DECREE_FOREST_H_

#include <array>
#include <cstdint>
#include <optional>

#include "check/decided.h"
#include "check/decree_tree.h"
#include "check/page.h"
#include "check/scope.h"

namespace qtree::internal {

class DecreeForest {
 public:
  static constexpr bool kIsLog = false;

  explicit DecreeForest(Scope& scope);

  // Checks in-order events of this group's plain instances, without a search or an allocation.
  // Returns the first event that it left alone, as it does any invalid one.
  const Event* CheckSteady(const Event* event, const Event* end, std::uint64_t group,
                           Stretch& stretch) {
    while (event != end) {
      const Recent& recent = RecentFor(event->instance);
      if (recent.first != Page::FirstOf(event->instance)) break;
      const Event* const stop = recent.page->AbsorbSteady(event, end, group, strict_, stretch);
      if (stop == event) break;
      event = stop;
    }
    return event;
  }

  // Takes any valid add, commit or apply.
  void Check(const Event& event);

  void ForEachObligation(Place first, Place last, ObligationVisitor visit) const;
  static bool CanJudge(const Obligation& /*obligation*/) { return true; }

  // Frees some of a part that is not empty.
  void Shed(Part part);

  // What is left once everything has been shed.
  struct Summary {
    std::optional<std::uint64_t> horizon;
  };
  Summary Summarise() const { return {horizon_}; }
  void Resume(const Summary& summary) { horizon_ = summary.horizon; }

 private:
  // A page costs about as much as this many trees.
  static constexpr std::size_t kTreesPerPage = 12;

  struct Recent {
    std::uint64_t first = 1;  // No page starts here.
    Page* page = nullptr;
  };

  struct Run {
    std::uint64_t last;
    Round round;
  };

  Recent& RecentFor(std::uint64_t instance) {
    return recent_[instance / Page::kInstances % recent_.size()];
  }
  Page* FindOrOpenPage(std::uint64_t instance);
  bool DeservesPage(std::uint64_t first) const;
  void MoveToTree(Page& page, std::uint64_t instance);
  DecreeTree& TreeOf(std::uint64_t instance);

  const Run* RunOverlapping(std::uint64_t first, std::uint64_t last) const;
  void CheckAgainstRun(const Event& event, Round committed);
  void CheckForgotten(const Event& event);
  bool Forgotten(std::uint64_t instance) const { return horizon_ && instance <= *horizon_; }

  void FoldOldestPage();
  void InsertRun(std::uint64_t first, std::uint64_t last, Round round);
  void ForgetOldest();

  // Adds run ahead of commits, and commits of applies, so several pages are busy at once.
  std::array<Recent, 4> recent_;
  bool strict_;
  Scope& scope_;
  Map<std::uint64_t, Owned<Page>> pages_;
  Map<std::uint64_t, Owned<DecreeTree>> trees_;
  Map<std::uint64_t, Run> runs_;
  Decided decided_;
  std::optional<std::uint64_t> horizon_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_DECREE_FOREST_H_
