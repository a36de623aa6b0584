#include "check/rules/own_logs.h"
#include "check/rules/rule_state.h"

#include <algorithm>

namespace qtree::internal {
namespace {

// The lowest entry of the ack's term that a log which ends at `last` lacks.
Round FirstLost(Round ack, Round last) {
  return {ack.major, last.major == ack.major ? last.minor + 1 : 0};
}

}  // namespace

std::optional<Commit> OwnLogs::HighestCommitIn(std::uint64_t term) {
  const std::optional<Commit> commit = commits_.HighestIn(term);
  if (!commit && commits_.highest_forgotten().round.major > term) scope_.NoteUnchecked();
  return commit;
}

void OwnLogs::Check(const Event& event) {
  const Kind kind = event.kind();
  AckStreaks& streaks = notes_.Obtain().streaks;
  if (kind != Kind::kAck || streaks.count_ == streaks.streaks_.size()) EndStreaks();
  if (kind == Kind::kTruncate) {
    Arm(Rule::kTruncatedCommit, event.round, event, event);
  } else if (kind != Kind::kAck) {
    Clock& clock = kind == Kind::kVote ? notes_->by_term : notes_->by_life;
    const std::uint64_t time = kind == Kind::kVote ? event.round.major : event.life();
    if (const Staircase::Step* ack = clock.acks.Find(event.source, time)) {
      Compare(*ack, {*event.last(), event}, event);
    }
    clock.ends.Insert(event.source, time, *event.last(), event);
  } else if (HighestCommitIn(event.round.major)) {
    const auto is_its = [&](const auto& streak) {
      return streak.ack.origin.source == event.source;
    };
    if (std::ranges::any_of(notes_->streaks.all(), is_its)) EndStreaks();
    if (CheckAck(event, event))
      streaks.streaks_[streaks.count_++] = {event.round, Claim::Of(event)};
  } else {
    Event& highest =
        notes_->early_acks
            .try_emplace({event.round.major, SourceId{event.source}, event.life()}, event)
            .first->second;
    if (highest.round < event.round) highest = event;
  }
}

void OwnLogs::Retire(SourceId source) {
  ReleaseFromPromises(source, *this, scope_, [this] { notes_.Destroy(); });
}

void OwnLogs::EndStreaks() {
  for (AckStreaks& streaks = notes_->streaks; streaks.count_ > 0; --streaks.count_) {
    const Event ack = streaks.all().back().ToEvent();
    notes_->by_term.acks.Insert(ack.source, ack.round.major, ack.round, ack);
    notes_->by_life.acks.Insert(ack.source, ack.life(), ack.round, ack);
  }
}

bool OwnLogs::CheckAck(const Event& ack, const Event& cause) {
  const auto check = [&](Clock& clock, std::uint64_t time) {
    const Staircase::Step* const end = clock.ends.Find(ack.source, time);
    if (end != nullptr) Compare({ack.round, ack}, *end, cause);
    clock.acks.Insert(ack.source, time, ack.round, ack);
    return end == nullptr;
  };
  const bool is_latest_term = check(notes_->by_term, ack.round.major);
  return check(notes_->by_life, ack.life()) && is_latest_term;
}

void OwnLogs::Compare(const Staircase::Step& ack, const Staircase::Step& end, const Event& cause) {
  if (end.round >= ack.round) return;
  if (ack.blurred || end.blurred) return scope_.NoteUnchecked();
  // The log may lawfully have lost what never commits.
  Arm(Rule::kForgotAck, FirstLost(ack.round, end.round), {ack.event, end.event}, cause);
}

void OwnLogs::Arm(Rule rule, Round round, const Witnesses& witnesses, const Event& cause) {
  const std::optional<Commit> commit = HighestCommitIn(round.major);
  if (commit && commit->round >= round) {
    Witnesses all = witnesses;
    all.Append(commit->ToEvent());
    scope_.Prove(rule, cause, all);
  } else {
    const auto& events = witnesses.events;
    notes_->tripwires.try_emplace({round, SourceId{events[0].source}, rule},
                                  std::array{events[0], events[1]});
  }
}

void OwnLogs::CheckCommit(const Event& commit) {
  const std::uint64_t term = commit.round.major;
  if (notes_.get() == nullptr || commits_.HighestIn(term)->round > commit.round) return;
  notes_->horizon.Hides({0, {term}}, scope_);
  for (auto early = notes_->early_acks.lower_bound({term, 0, 0});
       early != notes_->early_acks.end() && std::get<0>(early->first) == term;
       early = notes_->early_acks.erase(early)) {
    CheckAck(early->second, commit);
  }
  for (auto wire = notes_->tripwires.lower_bound({{term, 0}, 0, Rule{}});
       wire != notes_->tripwires.end() && std::get<Round>(wire->first) <= commit.round;
       wire = notes_->tripwires.erase(wire)) {
    const auto& [first, second] = wire->second;
    const Rule rule = std::get<Rule>(wire->first);
    scope_.Prove(
        rule, commit,
        rule == Rule::kForgotAck ? Witnesses(first, second, commit) : Witnesses(first, commit));
  }
}

Round OwnLogs::FirstTripwireIn(std::uint64_t term) const {
  if (notes_.get() == nullptr) return kLastRound;
  if (!commits_.HighestIn(term) || notes_->horizon.Covers({0, {term}})) return kRoot;
  const auto wire = notes_->tripwires.lower_bound({{term, 0}, 0, Rule{}});
  return wire == notes_->tripwires.end() ? kLastRound : std::get<Round>(wire->first);
}

void OwnLogs::Shed() {
  EndStreaks();
  const std::uint64_t wire_term = notes_->tripwires.empty()
                                      ? UINT64_MAX
                                      : std::get<Round>(notes_->tripwires.begin()->first).major;
  const std::uint64_t early_term =
      notes_->early_acks.empty() ? UINT64_MAX : std::get<0>(notes_->early_acks.begin()->first);
  const std::size_t waiting = notes_->tripwires.size() + notes_->early_acks.size();
  // The last few are likely to be of the current term, whose commits are still to come.
  constexpr std::size_t kLikelyCurrent = 16;
  if (waiting <= kLikelyCurrent) {
    for (Staircase* steps : {&notes_->by_term.acks, &notes_->by_term.ends, &notes_->by_life.acks,
                             &notes_->by_life.ends}) {
      if (steps->Blur()) return;
    }
  }
  if (waiting == 0) {
    // Any later report may need what is left, so no horizon could stand for it.
    notes_.Destroy();
    return scope_.NoteUnchecked();
  }
  notes_->horizon.Raise({0, {std::min(wire_term, early_term)}});
  if (notes_->early_acks.empty() || (!notes_->tripwires.empty() && wire_term <= early_term)) {
    notes_->tripwires.erase(notes_->tripwires.begin());
  } else {
    notes_->early_acks.erase(notes_->early_acks.begin());
  }
}

void OwnLogs::Recite(Recital recital) const {
  using enum Fact::Kind;
  if (notes_.get() == nullptr) return;
  for (const Clock* clock : {&notes_->by_term, &notes_->by_life}) {
    const auto state = [&](std::uint64_t time, const Staircase::Step& step) {
      recital.State(kOwnLogStep, step.event, {clock == &notes_->by_life, step.blurred, time});
    };
    clock->acks.ForEach(state);
    clock->ends.ForEach(state);
  }
  for (const auto& streak : notes_->streaks.all()) {
    recital.State(kOwnLogStep, streak.ToEvent(), {0, 0, streak.round.major});
    recital.State(kOwnLogStep, streak.ToEvent(), {1, 0, streak.ack.value});
  }
  for (const auto& [key, ack] : notes_->early_acks) recital.State(kEarlyAck, ack);
  for (const auto& [key, witnesses] : notes_->tripwires) {
    const auto& [first, second] = witnesses;
    if (std::get<Rule>(key) == Rule::kTruncatedCommit) {
      recital.State(kTripwire, first);
    } else {
      recital.State(kTripwire, second,
                    {first.round.major, first.round.minor, first.life(), first.position});
    }
  }
  notes_->horizon.Recite(recital, kOwnLogHorizon);
}

void OwnLogs::TellNewest(EventVisitor visit) const {
  if (notes_.get() == nullptr) return;
  for (const Staircase* steps : {&notes_->by_term.acks, &notes_->by_term.ends,
                                 &notes_->by_life.acks, &notes_->by_life.ends}) {
    steps->ForEachLatest(kRecentSteps, [&](const Staircase::Step& step) { visit(step.event); });
  }
  for (const auto& streak : notes_->streaks.all()) visit(streak.ToEvent());
  // Only a peer may know of the commit that these wait for.
  auto early = notes_->early_acks.rbegin();
  auto wire = notes_->tripwires.rbegin();
  for (std::size_t told = 0; told < kRecentTerms; ++told) {
    if (early != notes_->early_acks.rend()) visit(early++->second);
    if (wire == notes_->tripwires.rend()) continue;
    visit(wire->second[0]);
    if (std::get<Rule>(wire->first) == Rule::kForgotAck) visit(wire->second[1]);
    ++wire;
  }
}

bool OwnLogs::Recall(const Fact& fact) {
  const Event& event = fact.event;
  const Fact::Numbers& numbers = fact.numbers;
  const SourceId source = event.source;
  const std::optional<Round> last = event.last();
  if (fact.kind == Fact::Kind::kOwnLogStep) {
    Clock& clock = numbers[0] != 0 ? notes_.Obtain().by_life : notes_.Obtain().by_term;
    (last ? clock.ends : clock.acks)
        .Insert(source, numbers[2], last.value_or(event.round), event, numbers[1] != 0);
  } else if (fact.kind == Fact::Kind::kEarlyAck) {
    notes_.Obtain().early_acks.try_emplace({event.round.major, source, event.life()}, event);
  } else if (fact.kind == Fact::Kind::kTripwire && last) {
    const Event ack = Event::Ack({numbers[0], numbers[1]}, numbers[2]).From(source).At(numbers[3]);
    notes_.Obtain().tripwires.try_emplace({FirstLost(ack.round, *last), source, Rule::kForgotAck},
                                          std::array{ack, event});
  } else if (fact.kind == Fact::Kind::kTripwire) {
    notes_.Obtain().tripwires.try_emplace({event.round, source, Rule::kTruncatedCommit},
                                          std::array{event, event});
  } else if (fact.kind == Fact::Kind::kOwnLogHorizon) {
    notes_.Obtain().horizon.Recall(fact);
  } else {
    return false;
  }
  return true;
}

}  // namespace qtree::internal
