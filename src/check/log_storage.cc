// Where a LogTree keeps a round: in the window while it is plain, with the rules once it is not,
// and folded or forgotten when memory is short.

#include <algorithm>
#include <optional>
#include <span>

#include "check/log_tree.h"

namespace qtree::internal {

// Does for the window what it cannot do by itself, and offers it the event again.
bool LogTree::Absorb(const Event& event) {
  const Seat seat = FindOrMakeSeat(event);
  if (!seat) return false;
  if (const Slot& slot = *seat.slot; !slot.Any(Slot::kFrozen)) {
    const Round parent = window_.RoundOf(seat.before());
    Reflect(seat.before());
    const bool reaches_parent = event.op == Op::kAdd
                                    ? slot.Any(Slot::kOnTrunk) && event.parent == parent
                                    : event.op == Op::kCommit && slot.Any(Slot::kAdded);
    if (reaches_parent && seat.slot[-1].Any(Slot::kAdded) && !seat.slot[-1].Any(Slot::kOnTrunk)) {
      ExtendTrunk(parent, event);
      Reflect(seat.before());
    }
  }
  Stretch counted_already;
  return window_.Take(event, counted_already);
}

void LogTree::PrefetchForGrowth() const {
  chains_.all().Prefetch();
  commits_.Prefetch();
  positions_.Prefetch();
  window_.PrefetchEnds();
  if (!chains_.all().empty()) PrefetchForWrite(chains_.all().rbegin()->second);
}

Seat LogTree::FindOrMakeSeat(const Event& event) {
  const Round round = event.round;
  if (Forgotten(round) || event.op == kTaggedOp) return {};
  const bool is_add = event.op == Op::kAdd;
  if (is_add && window_.axis().PrefixOf(event.parent) == window_.axis().PrefixOf(round)) {
    window_.ExpectGaps(!Adjacent(event.parent, round));
  }
  Segment* segment = window_.Below(round);
  const Round last = segment != nullptr ? window_.LastOf(*segment) : kRoot;
  if (segment != nullptr && round <= last) {
    if (!window_.Takes(round)) Aim(*segment);
    return window_.Find(round);
  }
  if (!window_.MayAppend(segment, round)) {
    const auto may_follow = [&](Round before) {
      return before >= std::max(last, horizon_) && window_.CanFollow(before, round) &&
             round < FirstKnownAbove(before);
    };
    if (segment == nullptr || !may_follow(last)) {
      const Round before = is_add ? event.parent : last_judged_;
      if (!may_follow(before)) return {};
      segment = &window_.Open(before);
    }
    Aim(*segment);
  }
  window_.Append(round);
  return window_.Find(round);
}

// Or jumped over by an add.
Round LogTree::FirstKnownAbove(Round round) const {
  const Round next = Successor(round);
  const std::optional<Event> skip = skips_.FirstAbove(round);
  const auto after = afters_.FirstKeyFrom({next, kRoot});
  return std::min({chains_.FirstFrom(next), missing_.FirstKeyFrom(next).value_or(kLastRound),
                   values_.FirstKeyFrom(next).value_or(kLastRound),
                   applies_.FirstKeyFrom(next).value_or(kLastRound),
                   after ? after->first : kLastRound, skip ? Successor(skip->parent) : kLastRound});
}

void LogTree::Aim(Segment& segment) {
  CatchUp();
  const std::uint64_t term = segment.prefix.major;
  const Positions::Leeway leeway = positions_.LeewayIn(term);
  window_.Aim(segment, {.append_below = FirstKnownAbove(window_.LastOf(segment)),
                        .decide_first = leeway.first,
                        .known_last = leeway.last,
                        .decide_last = leeway.highest,
                        .commit_below = CommitBoundIn(term)});
}

Round LogTree::CommitBoundIn(std::uint64_t term) const {
  if (own_logs_ == nullptr) return kLastRound;
  return commits_.HighestIn(term) ? own_logs_->FirstTripwireIn(term) : kRoot;
}

// Tells a slot that has moved how its round stands now, so that the window can go on from it, and
// can take the repeats of its events.
void LogTree::Reflect(Seat seat) {
  if (!seat || seat.live() || seat.slot->All(Slot::kStanding)) return;
  Slot& slot = *seat.slot;
  const Round round = window_.RoundOf(seat);
  if (round == kRoot || (round == horizon_ && horizon_on_trunk_)) {
    slot.Set(Slot::kStanding);
  } else if (const Seat own = window_.Find(round); own.live()) {
    slot.Set(own.slot->flags() & Slot::kStanding);
  } else if (const Chain* const chain = chains_.Find(round)) {
    slot.Set(chain->OnTrunk(round) ? Slot::kStanding : Slot::kAdded);
    if (chain->add.has_value()) slot.set_claim(chain->add.ToEvent(round));
  }
}

// The window stays within the leeway that it was given, so the rules can hear from it late.
void LogTree::CatchUp() {
  const Window::News news = window_.TakeNews();
  if (news.apply) positions_.Check(*news.apply);
  if (!news.commit) return;
  positions_.Check(*news.commit);
  const Round round = news.commit->round;
  const Round newest = commits_.newest().round;
  if (newest_commit_in_window_ && newest.major == round.major && newest < round) {
    commits_.ReplaceNewest(round.minor, Claim::Of(*news.commit));
  } else {
    commits_.Insert(round, Claim::Of(*news.commit));
    newest_commit_in_window_ |= newest < round;
  }
}

// For what may change its leeway.
void LogTree::LeaveWindow() {
  CatchUp();
  window_.Stop();
  newest_commit_in_window_ = false;
}

// Before the rules learn of a round, the window gives it up, or else the round whose parent would
// no longer be the one before it.
void LogTree::Isolate(Round round) {
  LeaveWindow();
  if (const Seat seat = window_.SeatFrom(round); seat.live()) Release(seat);
}

void LogTree::Release(Seat seat) {
  const Slot slot = window_.MoveOut(seat);
  window_.Replay(seat, slot, [&](const Event& event) {
    if (event.op != Op::kAdd) return CheckDecision(event);
    // The rest of CheckAdd has nothing to find: the parent is added, and nothing waits.
    chains_.Insert({event.round, event.parent, Claim::Of(event)});
    CheckEdge(event);
    if (slot.Any(Slot::kOnTrunk)) ExtendTrunk(event.round, event);
  });
}

void LogTree::Shed(Part part) {
  CatchUp();
  newest_commit_in_window_ = false;
  if (part == Part::kValues) {
    FoldOldest();
  } else if (part == Part::kHistory) {
    ForgetOldest();
  } else if (part == Part::kObligations) {
    AbandonOldest();
  } else if (part == Part::kStates) {
    states_->ForgetOldest();
    states_horizon_ = states_->horizon();
    if (states_->empty()) states_ = nullptr;
    window_.ExpectStates(states_.get());
  } else {
    if (!own_logs_->Shed()) {
      own_logs_ = nullptr;
      window_.ExpectAcks(nullptr);
      scope_.NoteUnchecked();
    }
    window_.Stop();
  }
}

void LogTree::FoldOldest() {
  Segment& segment = *window_.oldest();
  const std::span<Slot> slots = window_.SlotsOf(segment);
  // Replicas are about to apply the newest entries, so those go last.
  const std::size_t count = window_.has_one_segment() ? slots.size() / 2 : slots.size() - 1;
  const Seat first = {&segment, &slots[1]};
  const Seat last = {&segment, &slots[count]};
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
  } else if (chain != nullptr && !scope_.rules().strict) {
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
  KeepCommits(first, last, /*all=*/scope_.rules().strict);  // Strict mode must know a repeat.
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
  const Round oldest =
      std::min({chains_.lowest_last(), commits_.lowest_forgettable(), skips_.lowest(),
                trunk_skips_.lowest(), values_.FirstKeyFrom(kRoot).value_or(kLastRound),
                after ? after->first : kLastRound, positions_.lowest_forgettable()});
  // The window holds nothing below the horizon.
  if (Segment* const segment = window_.oldest();
      segment != nullptr && window_.RoundOf({segment, segment->slots() + 1}) <= oldest) {
    return FoldOldest();
  }
  const Chain* const chain = chains_.Find(oldest);
  ForgetThrough(oldest, chain != nullptr && chain->OnTrunk(oldest));
}

void LogTree::ForgetThrough(Round round, bool on_trunk) {
  if (round > horizon_) {
    horizon_ = round;
    horizon_on_trunk_ = on_trunk;
    recalling_ = false;
  }
  chains_.ForgetThrough(horizon_);
  skips_.ForgetThrough(horizon_);
  trunk_skips_.ForgetThrough(horizon_);
  values_.EraseThrough(horizon_);
  afters_.EraseThrough({horizon_, kLastRound});
  positions_.ForgetThrough(horizon_);
  if (const std::optional<Commit> highest = commits_.ForgetThrough(horizon_);
      highest && highest->round > highest_forgotten_.round) {
    highest_forgotten_ = *highest;
  }
}

void LogTree::AbandonOldest() {
  const auto abandon = [&](auto& obligations) {
    Visit(obligations.begin()->first, obligations.begin()->second,
          [&](const Obligation& obligation) { scope_.Abandon(obligation); });
    obligations.erase(obligations.begin());
  };
  if (missing_.empty() && applies_.empty()) {
    positions_.Abandon();
  } else if (missing_.size() > applies_.size()) {
    abandon(missing_);
  } else {
    abandon(applies_);
  }
}

LogTree::Summary LogTree::Summarise() const {
  const Commit& newest = commits_.newest();
  return {std::max(horizon_, newest.round),
          newest.round > highest_forgotten_.round ? newest : highest_forgotten_,
          positions_.Summarise(),
          states_horizon_,
          horizon_on_trunk_ && newest.round <= horizon_,
          tangled_};
}

void LogTree::Resume(const Summary& summary) {
  horizon_ = summary.horizon;
  highest_forgotten_ = summary.highest_commit;
  states_horizon_ = summary.states_horizon;
  horizon_on_trunk_ = summary.horizon_on_trunk;
  tangled_ = summary.tangled;
  if (summary.positions) positions_.Resume(*summary.positions);
  if (positions_.indexed()) window_.ExpectIndexedMarks();
}

}  // namespace qtree::internal
