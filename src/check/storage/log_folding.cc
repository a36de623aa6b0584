// How a LogTree gives up memory: values fold into chains, and then history goes behind a horizon.

#include <algorithm>

#include "check/storage/log_tree.h"

namespace qtree::internal {

// What a small group is still using comes last, and of that its history does.
std::size_t LogTree::SheddableIn(Part part) const {
  constexpr std::size_t kSmallBytes = 4096;
  constexpr std::size_t kOneTermBytes = 768;
  const std::size_t bytes = scope_.meter(part).bytes();
  if (part == Part::kObligations || bytes == 0 || bytes > kSmallBytes) return bytes;
  if (part == Part::kHistory)
    return bytes <= kOneTermBytes || ReachesWindow(OldestInHistory()) ? 1 : bytes;
  constexpr std::size_t kInFlight = Window::kRoundsInFlight;
  return window_.CountRounds(kInFlight + 1) > kInFlight ? bytes : 2;
}

// Unsettled values take more room once folded. So they wait while shedding has swollen the group.
std::pair<std::size_t, Part> LogTree::PartToShed() const {
  const auto rank = [this](Part part) { return std::pair(SheddableIn(part), part); };
  const auto others = std::max(rank(Part::kHistory), rank(Part::kObligations));
  if (scope_.is_swollen()) return others;
  const auto values = rank(Part::kValues);
  return values.first >= others.first ? values : others;
}

std::size_t LogTree::sheddable_bytes() const {
  return std::max({PartToShed().first, raft_.sheddable_bytes(), sums_.bytes()});
}

void LogTree::Shed() {
  CatchUp();
  newest_commit_in_window_ = false;
  const auto [bytes, part] = PartToShed();
  if (sums_.bytes() > std::max(bytes, raft_.sheddable_bytes())) return sums_.Shed(scope_);
  if (bytes < raft_.sheddable_bytes()) {
    raft_.ShedAbove(0);
    window_.ExpectAcks(own_logs().streaks());
    return window_.Stop();
  }
  switch (part) {
    case Part::kValues:
      if (!window_.Trim()) FoldThrough(window_.LastToFold());
      return;
    case Part::kHistory:
      return ForgetOldest();
    case Part::kObligations:
      return AbandonOldest();
  }
}

// The other states are not asked whether they should give way instead, since that would take longer
// than the fold. So this leaves any case that is not clear to Shed.
std::size_t LogTree::FoldSpareRounds() {
  constexpr std::size_t kWorthFolding = Window::kRoundsInFlight * 5 / 4;
  if (scope_.meter(Part::kValues).bytes() < scope_.bytes() / 5 ||
      window_.CountRounds(kWorthFolding) < kWorthFolding) {
    return 0;
  }
  const Seat last = window_.LastToFold();
  const std::size_t bytes = (last.slot - last.segment->slots()) * sizeof(Slot);
  if (!last.is_settled()) return 0;
  FoldThrough(last);
  return bytes;
}

// For a seat in the oldest segment.
void LogTree::FoldThrough(Seat last) {
  const Seat first = {last.segment, last.segment->slots() + 1};
  const auto count = static_cast<std::size_t>(last.slot - first.slot + 1);
  const std::size_t span = last.slot->key() - first.slot[-1].key();
  // Rounds with gaps would take more room as chains than they do now.
  const bool forgets = window_.axis().by_view || span > 2 * count;
  if (forgets || window_.HasNewsThrough(last)) CatchUp();
  newest_commit_in_window_ = false;
  sums_.Preserve(window_.RoundOf(first), window_.RoundOf(last), HeldBy(*this), scope_);
  const auto is_foldable = [&](const Slot* slot) {
    return slot->Any(Slot::kAdded) && !slot->Any(Slot::kMoved) && !slot->awaits_trunk() &&
           (forgets || slot->key() == slot[-1].key() + 1);
  };

  if (!last.is_settled() || (!forgets && span != count)) {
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
      } else if (Chain* const chain = chains_.Find(window_.RoundOf(seat))) {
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

Round LogTree::OldestInHistory() const {
  return std::min({chains_.lowest_last(), commits_.lowest_forgettable(), skips_.lowest(),
                   trunk_skips_.lowest(), leaps_.lowest(),
                   values_.empty() ? kLastRound : values_.front().first,
                   afters_.empty() ? kLastRound : afters_.front().first.first,
                   raft_.Get<Positions>().lowest_forgettable()});
}

bool LogTree::ReachesWindow(Round round) const {
  Segment* const segment = window_.oldest();
  return segment != nullptr && window_.RoundOf({segment, segment->slots() + 1}) <= round;
}

void LogTree::ForgetOldest() {
  const Round oldest = OldestInHistory();
  // The window holds nothing below the horizon.
  if (ReachesWindow(oldest)) return FoldThrough(window_.LastToFold());
  // A long history goes many terms at a time, which costs little more than one.
  constexpr std::size_t kManyChains = 1024;
  Round last = oldest;
  if (chains_.all().size() > kManyChains) {
    const Round further = chains_.all().EndOfOldest().second->last();
    if (!ReachesWindow(further)) last = further;
  }
  const Chain* const chain = chains_.Find(last);
  const bool is_summed =
      last == oldest && chain != nullptr && chain->folded && sums_.HasPreserved(last);
  if (!Forgotten(last) && !is_summed) sums_.Preserve(oldest, last, HeldBy(*this), scope_);
  ForgetThrough(last, chain != nullptr && chain->OnTrunk(last));
}

void LogTree::ForgetThrough(Round round, bool on_trunk) {
  if (Forgotten(round)) {
    round = horizon();
  } else {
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
