#include "check/decree_forest.h"

#include <algorithm>
#include <iterator>

namespace qtree::internal {

DecreeForest::DecreeForest(Scope& scope)
    : strict_(scope.rules().strict),
      scope_(scope),
      pages_(scope.meter(Part::kValues)),
      trees_(scope.meter(Part::kHistory)),
      runs_(scope.meter(Part::kHistory)),
      decided_(scope.meter(Part::kHistory)) {}

void DecreeForest::Check(const Event& event) {
  const std::uint64_t instance = event.instance;
  if (Page* const page = FindOrOpenPage(instance)) {
    if (page->Absorb(event, scope_)) return;
    const bool was_here = page->Holds(instance);
    MoveToTree(*page, instance);
    // The page knows that the instance is new, even if the horizon has passed it since.
    if (was_here) TreeOf(instance);
  }
  if (const Owned<DecreeTree>* tree = trees_.Find(instance)) {
    (*tree)->Check(event);
  } else if (const Run* run = RunOverlapping(instance, instance)) {
    CheckAgainstRun(event, run->round);
  } else if (Forgotten(instance)) {
    CheckForgotten(event);
  } else {
    TreeOf(instance).Check(event);
  }
}

Page* DecreeForest::FindOrOpenPage(std::uint64_t instance) {
  const std::uint64_t first = Page::FirstOf(instance);
  Recent& recent = RecentFor(instance);
  if (recent.first == first) return recent.page;

  auto entry = pages_.lower_bound(first);
  if (entry == pages_.end() || entry->first != first) {
    if (!DeservesPage(first)) return nullptr;
    entry = pages_.emplace_hint(entry, first, MakeOwned<Page>(scope_.meter(Part::kValues), first));
    Page& page = *entry->second;
    for (auto tree = trees_.lower_bound(first); tree != trees_.end() && tree->first <= page.last();
         ++tree) {
      page.Release(tree->first, scope_, [](const Event&) {});
    }
  }
  recent = {first, entry->second.get()};
  return recent.page;
}

// Scattered instances must not cost a page each, so a page needs a sign that it will fill.
bool DecreeForest::DeservesPage(std::uint64_t first) const {
  const std::uint64_t last = first + Page::kInstances - 1;
  if (Forgotten(first) || RunOverlapping(first, last) != nullptr) return false;
  const std::uint64_t previous = scope_.rules().sharding.Previous(first);
  if (pages_.contains(Page::FirstOf(previous)) || RunOverlapping(previous, previous) != nullptr) {
    return true;
  }
  std::size_t trees = 0;
  for (auto tree = trees_.lower_bound(first); tree != trees_.end() && tree->first <= last; ++tree) {
    if (++trees == kTreesPerPage / 2) return true;
  }
  return false;
}

void DecreeForest::MoveToTree(Page& page, std::uint64_t instance) {
  page.Release(instance, scope_, [&](const Event& event) { TreeOf(instance).Check(event); });
}

DecreeTree& DecreeForest::TreeOf(std::uint64_t instance) {
  return trees_.Obtain(instance, [&] {
    return MakeOwned<DecreeTree>(scope_.meter(Part::kHistory), scope_, instance);
  });
}

const DecreeForest::Run* DecreeForest::RunOverlapping(std::uint64_t first,
                                                      std::uint64_t last) const {
  const auto after = runs_.upper_bound(last);
  if (after == runs_.begin()) return nullptr;
  const Run& run = std::prev(after)->second;
  return run.last >= first ? &run : nullptr;
}

// The instance has one round, added on the root and committed. Its value is gone.
void DecreeForest::CheckAgainstRun(const Event& event, Round committed) {
  const Event add = Claim::Folded(Op::kAdd).ToEvent(committed);
  const Event commit = Claim::Folded(Op::kCommit).ToEvent(committed);
  const bool is_add = event.op == Op::kAdd;
  const bool is_repeat = event.op != Op::kApply && event.round == committed;
  const bool has_parent = is_add && event.parent != kUnknownParent;

  if (is_repeat && (strict_ || (has_parent && event.parent != kRoot))) {
    scope_.Prove(Rule::kDuplicateRound, event, {is_add ? add : commit, event});
  } else if (has_parent && event.parent >= event.round) {
    scope_.Prove(Rule::kBadParent, event, {event});
  } else if (has_parent && event.parent < committed && committed < event.round &&
             scope_.rules().model == Model::kDecree) {
    scope_.Prove(Rule::kSkippedCommit, event, {event, commit});
  } else if (event.has_value || !(is_repeat || event.op == Op::kApply)) {
    scope_.NoteUnchecked();
  }
}

void DecreeForest::CheckForgotten(const Event& event) {
  scope_.NoteUnchecked();
  if (event.op != Op::kAdd || scope_.rules().model != Model::kDecree) return;
  const Decided::Span* const span = decided_.Find(event.instance);
  if (span != nullptr && event.parent < span->lowest && span->highest < event.round) {
    scope_.Prove(Rule::kSkippedCommit, event, event);
  }
}

void DecreeForest::ForEachObligation(Place first, Place last, ObligationVisitor visit) const {
  for (auto tree = trees_.lower_bound(first.instance);
       tree != trees_.end() && tree->first <= last.instance; ++tree) {
    tree->second->ForEachObligation(first, last, visit);
  }
  for (auto entry = pages_.lower_bound(Page::FirstOf(first.instance));
       entry != pages_.end() && entry->first <= last.instance; ++entry) {
    const Page& page = *entry->second;
    const std::uint64_t begin = std::max(page.first(), first.instance);
    for (std::uint64_t offset = 0; offset <= std::min(page.last(), last.instance) - begin;
         ++offset) {
      const std::optional<Obligation> obligation = page.ObligationOf(begin + offset);
      if (obligation && obligation->place <= last) visit(*obligation);
    }
  }
}

void DecreeForest::Shed(Part part) {
  if (part == Part::kValues) {
    FoldOldestPage();
  } else if (decided_.size() > runs_.size() + trees_.size()) {
    decided_.ForgetOldest();
  } else {
    ForgetOldest();
  }
}

void DecreeForest::FoldOldestPage() {
  Page& page = *pages_.begin()->second;
  const auto move_to_tree = [&](std::uint64_t instance) { MoveToTree(page, instance); };
  if (!page.HasInUse(kTreesPerPage / 2)) {
    // Trees are smaller than this page, and lose nothing.
    for (std::uint64_t offset = 0; offset < Page::kInstances; ++offset) {
      move_to_tree(page.first() + offset);
    }
  } else {
    page.Survey([&](std::uint64_t first, std::uint64_t last,
                    Round round) { InsertRun(first, last, round); },
                move_to_tree);
  }
  if (Recent& recent = RecentFor(page.first()); recent.page == &page) recent = {};
  pages_.erase(pages_.begin());
}

void DecreeForest::InsertRun(std::uint64_t first, std::uint64_t last, Round round) {
  const auto after = runs_.upper_bound(first);
  if (after != runs_.begin()) {
    Run& previous = std::prev(after)->second;
    if (previous.round == round && scope_.rules().sharding.Next(previous.last) == first) {
      previous.last = last;
      return;
    }
  }
  runs_.insert(after, {first, {last, round}});
}

void DecreeForest::ForgetOldest() {
  const Sharding& sharding = scope_.rules().sharding;
  std::uint64_t forgotten = 0;
  if (trees_.empty() || (!runs_.empty() && runs_.begin()->first < trees_.begin()->first)) {
    const auto [first, run] = *runs_.begin();
    forgotten = run.last;
    decided_.Insert(first, {run.last, run.round, run.round}, sharding);
    runs_.erase(runs_.begin());
  } else {
    forgotten = trees_.begin()->first;
    if (const Round commit = trees_.begin()->second->newest_commit(); commit != kRoot) {
      decided_.Insert(forgotten, {forgotten, commit, commit}, sharding);
    }
    trees_.begin()->second->ForEachObligation(
        {}, kLastPlace, [&](const Obligation& obligation) { scope_.Abandon(obligation); });
    trees_.erase(trees_.begin());
  }
  horizon_ = std::max(horizon_.value_or(0), forgotten);
}

}  // namespace qtree::internal
