#include "check/storage/decree_forest.h"

#include <algorithm>
#include <utility>

namespace qtree::internal {

DecreeForest::DecreeForest(Scope& scope)
    : scope_(scope),
      asides_{.protocol = scope.settings().protocol},
      pages_(scope.meter(Part::kValues)),
      trees_(scope.meter(Part::kHistory)),
      runs_(scope.meter(Part::kHistory), Spans::Merging::kSameBounds),
      decided_(scope.meter(Part::kHistory), Spans::Merging::kAll),
      sums_(scope) {}

void DecreeForest::Check(const Event& event) {
  const std::uint64_t instance = event.instance;
  if (Page* const page = FindOrOpenPage(instance); page != nullptr && page->Holds(instance)) {
    if (event.op != Op::kApply) page->MakeRoomFor(event, scope_.meter(Part::kValues));
    Stretch uncounted;
    if (page->Absorb(&event, &event + 1, asides_, scope_, uncounted) != &event ||
        page->TakeSecondRound(event, scope_)) {
      return;
    }
    MoveToTree(*page, instance);
    // The page knows that the instance is new, even if the horizon has passed it since.
    return CheckInTree(event);
  }
  if (trees_.contains(instance)) return CheckInTree(event);
  if (const Span* run = runs_.Find(instance, instance)) {
    run->lowest == run->highest ? CheckAgainstPlainInstance(event, run->lowest, scope_)
                                : CheckAgainstBounds(event, run->lowest, run->highest, scope_);
  } else if (const Span* span = Forgotten(instance) ? decided_.Find(instance, instance) : nullptr) {
    CheckAgainstBounds(event, span->lowest, span->highest, scope_);
  } else if (!horizon_.Hides({instance}, scope_)) {
    CheckInTree(event);
  }
}

void DecreeForest::CheckInTree(const Event& event) {
  DecreeTree& tree = TreeOf(event.instance);
  tree.Check(event);
  if (asides_.protocol == Protocol::kTendermint && tree.MayHaveReversal())
    asides_.last_reversed = std::max(asides_.last_reversed, event.instance);
}

Page* DecreeForest::FindOrOpenPage(std::uint64_t instance) {
  if (Page* const page = pages_.Find(instance)) return page;
  const std::uint64_t first = FirstInPage(instance);
  if (!DeservesPage(first)) return nullptr;
  if (constexpr std::uint64_t kInFlight = 11 * kPageInstances; first > kInFlight)
    sums_.SumWhileInCache({0, first - kInFlight}, HeldBy(*this), scope_);
  Page& page = pages_.Insert(
      MakeOwned<Page>(scope_.meter(Part::kValues), first, scope_.meter(Part::kValues)));
  for (auto tree = trees_.lower_bound(first);
       tree != trees_.end() && tree->first <= LastInPage(first); ++tree) {
    page.Release(tree->first, scope_, [](const Event&) {});
  }
  return &page;
}

// Scattered instances must not cost a page each, so a page needs a sign that it will fill.
bool DecreeForest::DeservesPage(std::uint64_t first) {
  const std::uint64_t last = LastInPage(first);
  if (Forgotten(first) || runs_.Find(first, last) != nullptr) return false;
  const std::uint64_t previous = scope_.settings().sharding.Previous(first);
  if (pages_.Find(previous) != nullptr || runs_.Find(previous, previous) != nullptr) return true;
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

void DecreeForest::ForEachObligation(Place first, Place last, ObligationVisitor visit) const {
  for (auto tree = trees_.lower_bound(first.instance);
       tree != trees_.end() && tree->first <= last.instance; ++tree) {
    tree->second->ForEachObligation(first, last, visit);
  }
  pages_.ForEach(first.instance, last.instance,
                 [&](const Page& page) { page.ForEachObligation(first, last, visit); });
}

void DecreeForest::Shed() {
  if (sums_.bytes() > scope_.meter(scope_.LargestPart()).bytes()) return sums_.Shed(scope_);
  if (scope_.LargestPart() == Part::kValues) return FoldOldestPage();
  if (decided_.size() <= runs_.size() + trees_.size()) return ForgetOldest();
  // Such a page's instances keep the spans of its forgotten trees from merging.
  if (!pages_.empty() && Forgotten(pages_.oldest().first())) return FoldOldestPage();
  decided_.EraseOldest();
}

void DecreeForest::FoldOldestPage() {
  Page& page = pages_.oldest();
  const auto move_to_tree = [&](std::uint64_t instance) { MoveToTree(page, instance); };
  if (page.HasInUse(kTreesPerPage / 2)) {
    sums_.Preserve({0, page.first()}, {0, LastInPage(page.first())}, HeldBy(*this), scope_);
    page.Survey(
        [&](std::uint64_t first, std::uint64_t last, Round lowest, Round highest) {
          runs_.Insert({first, last, lowest, highest, scope_.settings().sharding.count});
        },
        move_to_tree);
  } else {
    // Trees are smaller than this page, and lose nothing.
    for (std::uint64_t index = 0; index < kPageInstances; ++index)
      move_to_tree(page.first() + index);
  }
  pages_.EraseOldest();
  if (!pages_.empty()) pages_.oldest().PrefetchForFolding();
}

void DecreeForest::ForgetOldest() {
  if (trees_.empty() || (runs_.size() != 0 && runs_.oldest().first < trees_.begin()->first)) {
    horizon_.Raise({runs_.oldest().last});
    decided_.Insert(runs_.oldest());
    runs_.EraseOldest();
    return;
  }
  const auto& [instance, tree] = *trees_.begin();
  sums_.Preserve({0, instance}, {0, instance}, HeldBy(*this), scope_);
  horizon_.Raise({instance});
  if (const Round commit = tree->newest_commit(); commit != kRoot) {
    decided_.Insert({instance, instance, commit, commit, scope_.settings().sharding.count});
  }
  tree->ForEachObligation({}, kLastPlace,
                          [&](const Obligation& obligation) { scope_.Abandon(obligation); });
  trees_.erase(trees_.begin());
}

void DecreeForest::Recite(Recital recital) const {
  const auto note = [&](Fact::Kind kind, const Span& span) {
    const Event bounds = {.instance = span.first, .round = span.lowest, .parent = span.highest};
    recital.State(kind, bounds, {span.last, span.shards});
  };
  runs_.ForEach([&](const Span& span) { note(Fact::Kind::kPlainInstances, span); });
  decided_.ForEach([&](const Span& span) { note(Fact::Kind::kDecidedInstances, span); });

  horizon_.Recite(recital, Fact::Kind::kInstanceHorizon);

  const auto recite = [&](const Event& event) { recital.Repeat(event); };
  // In order, so that a shard with less memory gives up the oldest.
  auto tree = trees_.begin();
  const auto recite_trees = [&](std::uint64_t last) {
    for (; tree != trees_.end() && tree->first <= last; ++tree) tree->second->Recite(recite);
  };
  pages_.ForEach(0, UINT64_MAX, [&](const Page& page) {
    recite_trees(LastInPage(page.first()));
    for (std::uint64_t index = 0; index < kPageInstances; ++index) {
      page.Recite(page.first() + index, recite);
    }
  });
  recite_trees(UINT64_MAX);
}

bool DecreeForest::Recall(const Fact& fact) {
  const Event& event = fact.event;
  if (fact.kind == Fact::Kind::kInstanceHorizon) {
    recalled_horizon_.Recall(fact);
    return true;
  }
  const bool is_run = fact.kind == Fact::Kind::kPlainInstances;
  const Span span = {event.instance, fact.numbers[0], event.round, event.parent,
                     static_cast<std::uint32_t>(fact.numbers[1])};
  if ((!is_run && fact.kind != Fact::Kind::kDecidedInstances) || span.shards == 0 ||
      span.last < span.first) {
    return false;
  }
  // One made under another sharding may have instances of every shard, so each keeps it whole.
  const Settings& settings = scope_.settings();
  if (span.shards != settings.sharding.count ||
      settings.sharding.Owner(Op::kAdd, event.group, span.first) == settings.shard) {
    (is_run ? runs_ : decided_).Insert(span);
  }
  return true;
}

void DecreeForest::FinishRecall() {
  if (recalled_horizon_.empty()) return;
  horizon_.Raise(std::exchange(recalled_horizon_, {}));
  // The pages were opened without the horizon, so they take what was forgotten to be new.
  pages_.ForEach(0, horizon_.last().instance, [&](Page& page) {
    for (std::uint64_t index = 0; index < kPageInstances; ++index) {
      const std::uint64_t instance = page.first() + index;
      if (Forgotten(instance) && !page.InUse(instance)) MoveToTree(page, instance);
    }
  });
}

}  // namespace qtree::internal
