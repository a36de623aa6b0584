#include "check/rules/positions.h"

#include <iterator>
#include <tuple>

namespace qtree::internal {

bool Positions::Check(const Event& event) {
  if (!watching_) return false;
  const auto term = by_term_.lower_bound(event.round.major);
  const bool has_term = term != by_term_.end() && term->first == event.round.major;
  const End end = {event.round.minor, Claim::Of(event)};
  if (has_term && term->second.low.position <= end.position &&
      end.position <= term->second.high.position) {
    return false;
  }
  if (const std::optional<Event> rival = Rival(event.round, term)) {
    indexed_ ? scope_.Prove(Rule::kLogDiverged, event, {*rival, event})
             : OpenConflict(*rival, event);
  } else if (!has_term) {
    by_term_.InsertAt(term, event.round.major, {end, end});
  } else {
    (end.position < term->second.low.position ? term->second.low : term->second.high) = end;
  }
  return true;
}

void Positions::OpenConflict(const Event& rival, const Event& event) {
  conflict_ = MakeOwned<Conflict>(scope_.meter());
  conflict_->events = {rival, event};
  if (has_obligation()) conflict_->since = scope_.Open(kLastPlace);
  watching_ = false;  // One is enough, and where counts restart every round would be another.
}

std::optional<Event> Positions::Rival(Round round, Terms::const_iterator next) const {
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
  watching_ = scope_.settings().protocol == Protocol::kRaft;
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

Positions::Leeway Positions::LeewayIn(std::uint64_t term) {
  if (!watching_) return {};
  auto entry = by_term_.lower_bound(term);
  if (entry == by_term_.end() || entry->first != term) return {kLastRound, kRoot, kRoot};
  Leeway leeway = {{term, entry->second.low.position}, {term, entry->second.high.position}};
  if (++entry != by_term_.end()) leeway.highest = {term, entry->second.low.position - 1};
  return leeway;
}

// A log's base never reaches kLastPlace, so none excuses this.
void Positions::ForEachObligation(Place /*first*/, Place last, ObligationVisitor visit) const {
  if (last != kLastPlace || !has_obligation()) return;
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

void Positions::Shed() {
  ForEachObligation({}, kLastPlace,
                    [&](const Obligation& obligation) { scope_.Abandon(obligation); });
  conflict_ = nullptr;
  lost_conflict_ = true;
}

void Positions::Recite(Recital recital) const {
  using enum Fact::Kind;
  recital.State(kPositions, Event(), {watching_, indexed_, count_restarts_, lost_conflict_});
  if (forgotten_.claim.present()) {
    recital.State(kTermEnd, forgotten_.ToEvent(forgotten_term_), {1});
  }
  for (const auto& [term, span] : by_term_) {
    recital.State(kTermEnd, span.low.ToEvent(term));
    recital.State(kTermEnd, span.high.ToEvent(term));
  }
  if (conflict_ == nullptr) return;
  for (const std::uint64_t side : {0, 1}) recital.State(kConflict, conflict_->events[side], {side});
}

void Positions::TellNewest(EventVisitor visit) const {
  auto term = by_term_.rbegin();
  for (std::size_t told = 0; told < kRecentTerms && term != by_term_.rend(); ++told, ++term)
    visit(term->second.high.ToEvent(term->first));
}

void Positions::TellAbout(const Event& event, EventVisitor visit) const {
  if (const auto rival = Rival(event.round, by_term_.lower_bound(event.round.major))) visit(*rival);
}

bool Positions::Recall(const Fact& fact) {
  const Event& event = fact.event;
  const auto flag = [&](std::size_t index) { return fact.numbers[index] != 0; };
  if (fact.kind == Fact::Kind::kPositions && conflict_ == nullptr) {
    std::tie(watching_, indexed_, count_restarts_, lost_conflict_) =
        std::tuple(flag(0), flag(1), flag(2), flag(3));
  } else if (fact.kind == Fact::Kind::kTermEnd) {
    const End end = {event.round.minor, Claim::Of(event)};
    if (flag(0)) {
      forgotten_term_ = event.round.major;
      forgotten_ = end;
    } else {
      by_term_.try_emplace(event.round.major, Span{end, end}).first->second.high = end;
    }
  } else if (fact.kind == Fact::Kind::kConflict) {
    if (conflict_ == nullptr) OpenConflict(event, event);
    conflict_->events[flag(0) ? 1 : 0] = event;
  } else {
    return false;
  }
  return true;
}

}  // namespace qtree::internal
