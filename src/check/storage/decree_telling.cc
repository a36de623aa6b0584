// What a DecreeForest tells other monitors: a few of its events, and sums of its values.

#include <algorithm>
#include <optional>
#include <vector>

#include "check/storage/decree_forest.h"

namespace qtree::internal {

void DecreeForest::TellNewest(EventVisitor visit) const {
  auto tree = trees_.rbegin();
  for (std::size_t told = 0; told < kRecentSteps && tree != trees_.rend(); ++told, ++tree)
    tree->second->Recite(visit);
  if (pages_.empty()) return;
  const Page& page = pages_.newest();
  for (std::size_t told = 0, index = kPageInstances; told < kRecentSteps && index-- > 0;) {
    told += page.InUse(page.first() + index) ? 1 : 0;
    page.Recite(page.first() + index, visit);
  }
}

std::optional<Place> DecreeForest::LastCommit() const {
  std::optional<Place> last;
  const auto note = [&](Place place) { last = std::max(last.value_or(place), place); };
  const auto note_commit = [&](const Event& event) {
    if (event.op == Op::kCommit) note({event.instance, event.round});
  };
  const auto may_be_last = [&](std::uint64_t instance) {
    return !last || last->instance <= instance;
  };
  for (const Spans* spans : {&runs_, &decided_})
    spans->ForEach([&](const Span& span) { note({span.last, span.highest}); });
  std::vector<const Page*> pages;
  pages_.ForEach(0, UINT64_MAX, [&](const Page& page) { pages.push_back(&page); });
  for (; !pages.empty() && may_be_last(LastInPage(pages.back()->first())); pages.pop_back()) {
    for (std::uint64_t index = 0; index < kPageInstances; ++index)
      pages.back()->Recite(pages.back()->first() + index, note_commit);
  }
  for (auto tree = trees_.rbegin(); tree != trees_.rend() && may_be_last(tree->first); ++tree)
    tree->second->Recite(note_commit);
  return last;
}

void DecreeForest::TellAbout(const Event& event, EventVisitor visit) const {
  const std::uint64_t instance = event.instance;
  pages_.ForEach(instance, instance, [&](const Page& page) { page.Recite(instance, visit); });
  if (const DecreeTree* const tree = TreeAt(instance)) tree->Recite(visit);
  if (const Span* run = runs_.Find(instance, instance);
      run != nullptr && run->lowest == run->highest) {
    for (const Op op : {Op::kAdd, Op::kCommit})
      visit(Claim::Folded(op).ToEvent(run->lowest).InInstance(instance));
  }
}

void DecreeForest::PrepareToTell() { sums_.CatchUp(HeldBy(*this), scope_); }

void DecreeForest::SumValues(Round first, Round last, int rank, std::vector<ValueSum>& sums) const {
  sums_.Find(first, last, rank, HeldBy(*this), scope_, sums);
}

void DecreeForest::ForEachDecidedValue(Round begin, Round end, ValueRunVisitor visit) const {
  if (begin >= end || begin.major != 0) return;
  const std::uint64_t last = end.major == 0 ? end.minor - 1 : UINT64_MAX;
  auto tree = trees_.lower_bound(begin.minor);
  const auto visit_trees = [&](std::uint64_t through) {
    for (; tree != trees_.end() && tree->first <= through; ++tree) {
      const Claim& decided = tree->second->decided();
      if (decided.present()) visit({{0, tree->first}, 1, &decided.value, 0});
    }
  };
  pages_.ForEach(begin.minor, last, [&](const Page& page) {
    page.ForEachDecidedValue(begin.minor, last, [&](const ValueRun& run) {
      visit_trees(run.first.minor);
      visit(run);
    });
  });
  visit_trees(last);
}

}  // namespace qtree::internal
