// All the instances of one group under a decree protocol. Each is in one of four places:
//
//   a page      plain and recent, with its value
//   a tree      anything else, with every detail
//   a run       once plain and committed; only its round is left, or bounds if ballots rotate
//   nowhere     never seen or, at or below the horizon, forgotten but for bounds on its commit

#ifndef QTREE_CHECK_STORAGE_DECREE_FOREST_H_
#define QTREE_CHECK_STORAGE_DECREE_FOREST_H_

#include <algorithm>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "check/rules/decree_tree.h"
#include "check/rules/one_answer.h"
#include "check/storage/page.h"
#include "check/storage/spans.h"

namespace qtree::internal {

class DecreeForest {
 public:
  static constexpr bool kIsLog = false;
  using States = OneAnswer<WhichDecreeState>;

  explicit DecreeForest(Scope& scope);

  // What the steady path needs of a group.
  using Front = DecreeForest;
  Front* front() { return this; }
  // Checks events for as long as they fit the pages, and returns the first that does not, as any
  // invalid one. `turns` has the forest for each run of one group's events.
  static const Event* CheckSteady(std::span<Front* const> turns, const Event* event,
                                  const Event* end, Stretch& stretch) {
    for (DecreeForest* const forest : turns) {
      for (const std::uint64_t group = event->group; event->group == group;) {
        Page* const page = forest->pages_.Find(event->instance);
        const Event* const first = event;
        if (page != nullptr)
          event = page->Absorb(event, end, forest->asides_, forest->scope_, stretch);
        if (event == first) {
          if (!forest->asides_.Take(*event, stretch)) return event;
          stretch.NoteSource(Stretch::BitsOf(*event++));
        }
        if (event == end) return end;
      }
    }
    return event;
  }

  bool Prefetch(std::uint64_t instance, std::size_t /*events*/) const {
    for (const std::size_t offset : {0, 63}) PrefetchForRead(&scope_, offset);
    if (const Page* const page = pages_.Guess(instance)) page->Prefetch(instance);
    return false;
  }

  // Takes any valid add, commit or apply.
  void Check(const Event& event);
  // Null for an instance that is plain, folded or forgotten.
  const DecreeTree* TreeAt(std::uint64_t instance) const {
    const Owned<DecreeTree>* const tree = trees_.Find(instance);
    return tree == nullptr ? nullptr : tree->get();
  }
  // For Convict.
  std::optional<std::uint64_t> DecidedValue(const Event& apply) const {
    const DecreeTree* const tree = TreeAt(apply.instance);
    return tree == nullptr ? std::nullopt : tree->committed_value();
  }
  bool MayRelease(const Event& commit, const Event& add) const {
    const DecreeTree* const tree = TreeAt(add.instance);
    return tree == nullptr || tree->MayHaveAddOf(add.value, commit.round, add.round);
  }
  // For AlibiSearch.
  bool LostProposal(SourceId proposer, std::uint64_t instance) const {
    const DecreeTree* const tree = TreeAt(instance);
    return tree != nullptr && tree->LostProposal(proposer);
  }
  void ExpectStates(FirstClaims<std::uint64_t>* states) { asides_.states = states; }
  void Expect(Votes& votes, Replies& replies) {
    asides_.votes = &votes;
    if (scope_.settings().sharding.count == 1) asides_.replies = &replies;
  }

  void ForEachObligation(Place first, Place last, ObligationVisitor visit) const;
  static bool CanJudge(const Obligation& /*obligation*/) { return true; }

  std::size_t sheddable_bytes() const {
    return std::max(scope_.meter(scope_.LargestPart()).bytes(), sums_.bytes());
  }
  void Shed();

  // Recall takes every old shard's facts.
  void Recite(Recital recital) const;
  bool Recall(const Fact& fact);
  void FinishRecall();

  // In the highest instance that has one.
  std::optional<Place> LastCommit() const;

  // For bulletins. The first must come before the others.
  void PrepareToTell();
  void TellNewest(EventVisitor visit) const;
  void TellAbout(const Event& event, EventVisitor visit) const;
  // As for ValueSums::Find and HeldValues.
  void SumValues(Round first, Round last, int rank, std::vector<ValueSum>& sums) const;
  void ForEachDecidedValue(Round begin, Round end, ValueRunVisitor visit) const;
  static bool IsCommittedOrAncestor(Round /*round*/) { return false; }
  static bool indexed() { return false; }

 private:
  // A page costs about as much as this many trees.
  static constexpr std::size_t kTreesPerPage = 12;

  Page* FindOrOpenPage(std::uint64_t instance);
  bool DeservesPage(std::uint64_t first);
  void MoveToTree(Page& page, std::uint64_t instance);
  DecreeTree& TreeOf(std::uint64_t instance);
  void CheckInTree(const Event& event);

  bool Forgotten(std::uint64_t instance) const { return horizon_.Covers({instance}); }

  void FoldOldestPage();
  void ForgetOldest();

  Scope& scope_;
  DecreeAsides asides_;
  Shelf<Page> pages_;
  Map<std::uint64_t, Owned<DecreeTree>> trees_;
  Spans runs_;
  // Neighbours merge whatever their rounds, so this does not grow with leader changes. It still
  // shows that a new leader, whose ballot is above them all, has skipped one.
  Spans decided_;
  ValueSums sums_;
  Horizon horizon_;
  // One old shard's horizon must not shut out the events of the next.
  Horizon recalled_horizon_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_STORAGE_DECREE_FOREST_H_
