#include "check/decree_forest.h"

#include <algorithm>
#include <utility>

namespace qtree::internal {
namespace {

void Raise(std::optional<std::uint64_t>& horizon, std::optional<std::uint64_t> to) {
  horizon = std::max(horizon, to);
}

}  // namespace

DecreeForest::DecreeForest(Scope& scope)
    : pages_(scope.meter(Part::kValues)),
      scope_(scope),
      trees_(scope.meter(Part::kHistory)),
      runs_(scope.meter(Part::kHistory), Spans::Merging::kSameBounds),
      decided_(scope.meter(Part::kHistory), Spans::Merging::kAll) {}

void DecreeForest::Check(const Event& event) {
  const std::uint64_t instance = event.instance;
  if (Page* const page = FindOrOpenPage(instance); page != nullptr && page->Holds(instance)) {
    if (event.op != Op::kApply) page->MakeRoomFor(event, scope_.meter(Part::kValues));
    Stretch uncounted;
    if (page->Absorb(&event, &event + 1, nullptr, scope_, uncounted) != &event) return;
    MoveToTree(*page, instance);
    // The page knows that the instance is new, even if the horizon has passed it since.
    TreeOf(instance).Check(event);
  } else if (const Owned<DecreeTree>* tree = trees_.Find(instance)) {
    (*tree)->Check(event);
  } else if (const Span* run = runs_.Find(instance, instance)) {
    run->lowest == run->highest ? CheckAgainstRun(event, run->lowest)
                                : CheckAgainstBounds(event, run);
  } else if (Forgotten(instance)) {
    CheckAgainstBounds(event, decided_.Find(instance, instance));
  } else {
    TreeOf(instance).Check(event);
  }
}

void DecreeForest::CheckState(const Event& state) {
  const Claim* const first = states().Record(state.instance, Claim::Of(state));
  if (first == nullptr) {
    scope_.NoteUnchecked();
  } else if (first->value != state.value) {
    scope_.Prove(Rule::kStateDiverged, state, {first->ToEvent(state.round), state});
  }
}

Page* DecreeForest::FindOrOpenPage(std::uint64_t instance) {
  if (Page* const page = pages_.Find(instance)) return page;
  const std::uint64_t first = FirstInPage(instance);
  if (!DeservesPage(first)) return nullptr;
  Page& page = pages_.Insert(MakeOwned<Page>(scope_.meter(Part::kValues), first));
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
  const std::uint64_t previous = scope_.rules().sharding.Previous(first);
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

DecreeStates& DecreeForest::states() {
  Meter& meter = scope_.meter(Part::kStates);
  if (!states_) states_ = MakeOwned<DecreeStates>(meter, meter, forgotten_.states_horizon);
  return *states_;
}

// The instance has one round, added on the root and committed. Its value is gone.
void DecreeForest::CheckAgainstRun(const Event& event, Round committed) {
  const Event add = Claim::Folded(Op::kAdd).ToEvent(committed);
  const Event commit = Claim::Folded(Op::kCommit).ToEvent(committed);
  const bool is_add = event.op == Op::kAdd;
  const bool is_repeat = event.op != Op::kApply && event.round == committed;
  const bool has_parent = is_add && event.parent != kUnknownParent;

  if (is_repeat && (scope_.rules().strict || (has_parent && event.parent != kRoot))) {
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

void DecreeForest::CheckAgainstBounds(const Event& event, const Span* span) {
  scope_.NoteUnchecked();
  if (span != nullptr && event.op == Op::kAdd && scope_.rules().model == Model::kDecree &&
      event.parent < span->lowest && span->highest < event.round) {
    scope_.Prove(Rule::kSkippedCommit, event, event);
  }
}

void DecreeForest::ForEachObligation(Place first, Place last, ObligationVisitor visit) const {
  for (auto tree = trees_.lower_bound(first.instance);
       tree != trees_.end() && tree->first <= last.instance; ++tree) {
    tree->second->ForEachObligation(first, last, visit);
  }
  pages_.ForEach(first.instance, last.instance,
                 [&](const Page& page) { page.ForEachObligation(first, last, visit); });
}

void DecreeForest::Shed(Part part) {
  if (part == Part::kValues) return FoldOldestPage();
  if (part == Part::kStates) return ForgetOldestState();
  if (decided_.size() <= runs_.size() + trees_.size()) return ForgetOldest();
  // Such a page's instances keep the spans of its forgotten trees from merging.
  if (!pages_.empty() && Forgotten(pages_.oldest().first())) return FoldOldestPage();
  decided_.EraseOldest();
}

void DecreeForest::FoldOldestPage() {
  Page& page = pages_.oldest();
  const auto move_to_tree = [&](std::uint64_t instance) { MoveToTree(page, instance); };
  if (page.HasInUse(kTreesPerPage / 2)) {
    page.Survey(
        [&](std::uint64_t first, std::uint64_t last, Round lowest, Round highest) {
          runs_.Insert({first, last, lowest, highest, scope_.rules().sharding.count});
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
    Raise(forgotten_.horizon, runs_.oldest().last);
    decided_.Insert(runs_.oldest());
    runs_.EraseOldest();
    return;
  }
  const auto& [instance, tree] = *trees_.begin();
  Raise(forgotten_.horizon, instance);
  if (const Round commit = tree->newest_commit(); commit != kRoot) {
    decided_.Insert({instance, instance, commit, commit, scope_.rules().sharding.count});
  }
  tree->ForEachObligation({}, kLastPlace,
                          [&](const Obligation& obligation) { scope_.Abandon(obligation); });
  trees_.erase(trees_.begin());
}

void DecreeForest::ForgetOldestState() {
  if (!states_->empty()) states_->ForgetOldest();
  forgotten_.states_horizon = states_->horizon();
  if (states_->empty()) states_ = nullptr;
}

DecreeForest::Summary DecreeForest::Summarise() const {
  return {std::max(forgotten_.horizon, recalled_.horizon),
          std::max(forgotten_.states_horizon, recalled_.states_horizon)};
}

void DecreeForest::Recite(Recital& recital) const {
  const auto note = [&](Fact::Kind kind, const Span& span) {
    const Event bounds = {.instance = span.first, .round = span.lowest, .parent = span.highest};
    recital.State(kind, bounds, {span.last, span.shards});
  };
  runs_.ForEach([&](const Span& span) { note(Fact::Kind::kPlainInstances, span); });
  decided_.ForEach([&](const Span& span) { note(Fact::Kind::kDecidedInstances, span); });

  const auto note_horizon = [&](Fact::Kind kind, std::optional<std::uint64_t> horizon) {
    if (horizon) recital.State(kind, Event().InInstance(*horizon));
  };
  note_horizon(Fact::Kind::kInstanceHorizon, forgotten_.horizon);
  note_horizon(Fact::Kind::kInstanceStateHorizon, forgotten_.states_horizon);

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
  if (states_) {
    states_->ForEach([&](std::uint64_t instance, const Claim& claim) {
      recite(claim.ToEvent(kRoot).InInstance(instance));
    });
  }
}

bool DecreeForest::Recall(const Fact& fact) {
  const Event& event = fact.event;
  switch (fact.kind) {
    case Fact::Kind::kInstanceHorizon:
      Raise(recalled_.horizon, event.instance);
      return true;
    case Fact::Kind::kInstanceStateHorizon:
      Raise(recalled_.states_horizon, event.instance);
      return true;
    case Fact::Kind::kPlainInstances:
    case Fact::Kind::kDecidedInstances: {
      const Span span = {event.instance, fact.numbers[0], event.round, event.parent,
                         static_cast<std::uint32_t>(fact.numbers[1])};
      if (span.shards == 0 || span.last < span.first) return false;
      // One made under another sharding may have instances of every shard, so each keeps it whole.
      const Rules& rules = scope_.rules();
      if (span.shards != rules.sharding.count ||
          rules.sharding.Owner(Op::kAdd, event.group, span.first) == rules.shard) {
        (fact.kind == Fact::Kind::kPlainInstances ? runs_ : decided_).Insert(span);
      }
      return true;
    }
    default:
      return false;
  }
}

void DecreeForest::FinishRecall() {
  forgotten_ = Summarise();
  recalled_ = {};
  if (states_ && forgotten_.states_horizon) states_->RaiseHorizon(*forgotten_.states_horizon);
  if (!forgotten_.horizon) return;
  // The pages were opened without the horizon, so they take what was forgotten to be new.
  pages_.ForEach(0, *forgotten_.horizon, [&](Page& page) {
    for (std::uint64_t index = 0; index < kPageInstances; ++index) {
      const std::uint64_t instance = page.first() + index;
      if (Forgotten(instance) && !page.InUse(instance)) MoveToTree(page, instance);
    }
  });
}

}  // namespace qtree::internal
