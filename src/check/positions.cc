#include "check/positions.h"

#include <iterator>

namespace qtree::internal {

void Positions::Check(const Event& event) {
  if (!watching_) return;
  if (const std::optional<Event> rival = Rival(event.round)) {
    if (indexed_) return scope_.Prove(Rule::kLogDiverged, event, {*rival, event});
    conflict_ = MakeOwned<Conflict>(scope_.meter(Part::kObligations));
    conflict_->events = {*rival, event};
    if (has_obligation()) conflict_->since = scope_.Open(kLastPlace);
    watching_ = false;  // One is enough, and where counts restart every round would be another.
    return;
  }
  const End end = {event.round.minor, Claim::Of(event)};
  Span& span = by_term_.try_emplace(by_term_.end(), event.round.major, Span{end, end})->second;
  if (end.position < span.low.position) span.low = end;
  if (end.position > span.high.position) span.high = end;
}

std::optional<Event> Positions::Rival(Round round) const {
  auto next = by_term_.lower_bound(round.major);
  if (next != by_term_.begin()) {
    const auto& [term, span] = *std::prev(next);
    if (span.high.position >= round.minor) return span.high.ToEvent(term);
  }
  if (forgotten_.claim.present() && forgotten_term_ < round.major &&
      forgotten_.position >= round.minor) {
    return forgotten_.ToEvent(forgotten_term_);
  }
  if (next != by_term_.end() && next->first == round.major) ++next;
  if (next != by_term_.end() && next->second.low.position <= round.minor) {
    return next->second.low.ToEvent(next->first);
  }
  return std::nullopt;
}

void Positions::NoteAdd(const Event& add) {
  if (add.round.minor > add.parent.minor) return;
  CloseConflict();
  count_restarts_ = true;
}

void Positions::MarkIndexed() {
  indexed_ = true;
  watching_ = scope_.rules().protocol == Protocol::kRaft;
  if (lost_conflict_) scope_.NoteUnchecked();
  if (conflict_ == nullptr) return;
  const auto& [first, second] = conflict_->events;
  scope_.Prove(Rule::kLogDiverged, second, {first, second});
  CloseConflict();
  conflict_ = nullptr;
}

void Positions::CloseConflict() {
  if (has_obligation()) scope_.Close(kLastPlace, conflict_->since);
}

std::optional<Positions::Leeway> Positions::LeewayIn(std::uint64_t term) const {
  if (!watching_) return Leeway{};
  auto entry = by_term_.find(term);
  if (entry == by_term_.end()) return std::nullopt;
  Leeway leeway = {entry->second.low.position, entry->second.high.position};
  if (++entry != by_term_.end()) leeway.highest = entry->second.low.position - 1;
  return leeway;
}

// A log's base never reaches kLastPlace, so none excuses this.
void Positions::ForEachObligation(ObligationVisitor visit) const {
  if (!has_obligation()) return;
  visit({Rule::kLogDiverged, kLastPlace, conflict_->events[0], conflict_->since,
         &conflict_->events[1]});
}

Round Positions::lowest_forgettable() const {
  if (by_term_.empty()) return kLastRound;
  return {by_term_.begin()->first, by_term_.begin()->second.high.position};
}

void Positions::ForgetThrough(Round round) {
  while (!by_term_.empty() && lowest_forgettable() <= round) {
    forgotten_term_ = by_term_.begin()->first;
    forgotten_ = by_term_.begin()->second.high;
    by_term_.erase(by_term_.begin());
  }
}

void Positions::Abandon() {
  ForEachObligation([&](const Obligation& obligation) { scope_.Abandon(obligation); });
  conflict_ = nullptr;
  lost_conflict_ = true;
}

}  // namespace qtree::internal
