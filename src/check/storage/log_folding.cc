// How a LogTree gives up memory: values fold into chains, and then history goes behind a horizon.

#include <algorithm>

#include "check/storage/log_tree.h"

namespace qtree::internal {

std::size_t LogTree::sheddable_bytes() const {
  return std::max(
      {scope_.meter(scope_.LargestPart()).bytes(), raft_.sheddable_bytes(), sums_.bytes()});
}

void LogTree::Shed() {
  CatchUp();
  newest_commit_in_window_ = false;
  const Part part = scope_.LargestPart();
  if (sums_.bytes() > std::max(scope_.meter(part).bytes(), raft_.sheddable_bytes()))
    return sums_.Shed(scope_);
  if (scope_.meter(part).bytes() < raft_.sheddable_bytes()) {
    raft_.Shed();
    window_.ExpectAcks(own_logs().streaks());
    return window_.Stop();
  }
  switch (part) {
    case Part::kValues:
      if (!window_.Trim()) FoldOldest();
      return;
    case Part::kHistory:
      return ForgetOldest();
    case Part::kObligations:
      return AbandonOldest();
  }
}

void LogTree::FoldOldest() {
  Segment& segment = *window_.oldest();
  const std::span<Slot> slots = window_.SlotsOf(segment);
  const std::size_t count = window_.FoldableRounds();
  const Seat first = {&segment, &slots[1]};
  const Seat last = {&segment, &slots[count]};
  sums_.Preserve(window_.RoundOf(first), window_.RoundOf(last), HeldBy(*this), scope_);
  const std::size_t span = last.slot->key() - slots[0].key();
  // Rounds with gaps would take more room as chains than they do now.
  const bool forgets = window_.axis().by_view || span > 2 * count;
  const auto is_foldable = [&](const Slot* slot) {
    return slot->Any(Slot::kAdded) && !slot->Any(Slot::kMoved) && !slot->awaits_trunk() &&
           (forgets || slot->key() == slot[-1].key() + 1);
  };

  if (!window_.IsSettled(segment) || (!forgets && span != count)) {
    for (Seat seat = first; seat.slot <= last.slot; ++seat.slot) {
      if (seat.live() && !is_foldable(seat.slot)) Isolate(window_.RoundOf(seat));
      if (forgets) continue;
      if (seat.live()) {
        const Seat start = seat;
        while (seat.slot < last.slot && is_foldable(seat.slot + 1) &&
               seat.slot[1].Any(Slot::kOnTrunk) == start.slot->Any(Slot::kOnTrunk)) {
          ++seat.slot;
        }
        Fold(start, seat);
      } else if (const Chain* const chain = chains_.Find(window_.RoundOf(seat))) {
        chains_.Fold(*chain);
      }
    }
  } else if (!forgets) {
    Fold(first, last);
  }
  if (forgets) KeepCommits(first, last, /*all=*/false);

  const Round round = window_.RoundOf(last);
  const Chain* const chain = chains_.Find(round);
  const bool on_trunk = chain != nullptr ? chain->OnTrunk(round) : last.slot->All(Slot::kStanding);
  window_.DropThrough(last);
  if (forgets) {
    ForgetThrough(round, on_trunk);
  } else if (chain != nullptr && !scope_.settings().strict) {
    commits_.Thin(chain->first, chain->last());
  }
}

// For live rounds that are added, and all on the trunk or all off it.
void LogTree::Fold(Seat first, Seat last) {
  const auto length = static_cast<std::uint64_t>(last.slot - first.slot + 1);
  chains_.InsertFolded({.first = window_.RoundOf(first),
                        .parent = window_.RoundOf(first.before()),
                        .length = length,
                        .trunk_length = last.slot->Any(Slot::kOnTrunk) ? length : 0});
  KeepCommits(first, last, /*all=*/scope_.settings().strict);  // Strict mode must know a repeat.
}

// All of those in live slots, or only the last.
void LogTree::KeepCommits(Seat first, Seat last, bool all) {
  for (Seat seat = last; seat.slot >= first.slot; seat = seat.before()) {
    if (!seat.live() || !seat.slot->Any(Slot::kCommitted)) continue;
    commits_.Insert(window_.RoundOf(seat), seat.slot->decision());
    if (!all) return;
  }
}

void LogTree::ForgetOldest() {
  const auto after = afters_.FirstKeyFrom({});
  const Round oldest = std::min(
      {chains_.lowest_last(), commits_.lowest_forgettable(), skips_.lowest(), trunk_skips_.lowest(),
       leaps_.lowest(), values_.FirstKeyFrom(kRoot).value_or(kLastRound),
       after ? after->first : kLastRound, positions().lowest_forgettable()});
  // The window holds nothing below the horizon.
  if (Segment* const segment = window_.oldest();
      segment != nullptr && window_.RoundOf({segment, segment->slots() + 1}) <= oldest) {
    return FoldOldest();
  }
  const Chain* const chain = chains_.Find(oldest);
  ForgetThrough(oldest, chain != nullptr && chain->OnTrunk(oldest));
}

void LogTree::ForgetThrough(Round round, bool on_trunk) {
  if (Forgotten(round)) {
    round = horizon();
  } else {
    sums_.Preserve(round, round, HeldBy(*this), scope_);
    horizon_.Raise({0, round});
    horizon_on_trunk_ = on_trunk;
    recalling_ = false;
  }
  commits_.ForgetThrough(round);
  chains_.ForgetThrough(round);
  for (Skips* skips : {&skips_, &trunk_skips_, &leaps_}) skips->ForgetThrough(round);
  values_.EraseThrough(round);
  afters_.EraseThrough({round, kLastRound});
  positions().ForgetThrough(round);
}

void LogTree::AbandonOldest() {
  const auto abandon = [&](auto& obligations) {
    Visit(obligations.begin()->first, obligations.begin()->second,
          [&](const Obligation& obligation) { scope_.Abandon(obligation); });
    obligations.erase(obligations.begin());
  };
  missing_.size() > applies_.size() ? abandon(missing_) : abandon(applies_);
}

}  // namespace qtree::internal
