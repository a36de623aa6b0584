#include "check/own_logs.h"

#include <algorithm>

namespace qtree::internal {
namespace {

// The lowest entry of the ack's term that a log which ends at `last` lacks.
Round FirstLost(Round ack, Round last) {
  return {ack.major, last.major == ack.major ? last.minor + 1 : 0};
}

}  // namespace

OwnLogs::OwnLogs(Scope& scope)
    : scope_(scope),
      by_term_(scope.meter(Part::kAcks)),
      by_life_(scope.meter(Part::kAcks)),
      early_acks_(scope.meter(Part::kAcks)),
      tripwires_(scope.meter(Part::kAcks)) {}

void OwnLogs::Check(const Event& event, HighestCommitIn highest_commit_in) {
  const Kind kind = event.kind();
  if (kind != Kind::kAck || streak_count_ == streaks_.size()) EndStreaks();
  if (kind == Kind::kTruncate) {
    Arm(Rule::kTruncatedCommit, event.round, event, event, highest_commit_in);
  } else if (kind != Kind::kAck) {
    Clock& clock = kind == Kind::kVote ? by_term_ : by_life_;
    const std::uint64_t time = kind == Kind::kVote ? event.round.major : event.life();
    if (const Staircase::Step* ack = clock.acks.Find(event.source, time)) {
      Compare(*ack, {*event.last(), event}, event, highest_commit_in);
    }
    clock.ends.Insert(time, *event.last(), event);
  } else if (highest_commit_in(event.round.major)) {
    const auto is_its = [&](const Streak& streak) {
      return streak.ack.origin.source == event.source;
    };
    if (std::ranges::any_of(std::span(streaks_).first(streak_count_), is_its)) EndStreaks();
    if (CheckAck(event, event, highest_commit_in))
      streaks_[streak_count_++] = {event.round, Claim::Of(event)};
  } else {
    Event& highest =
        early_acks_.try_emplace({event.round.major, SourceId{event.source}, event.life()}, event)
            .first->second;
    if (highest.round < event.round) highest = event;
  }
}

void OwnLogs::EndStreaks() {
  for (; streak_count_ > 0; --streak_count_) {
    const Event ack = streaks_[streak_count_ - 1].ToEvent();
    by_term_.acks.Insert(ack.round.major, ack.round, ack);
    by_life_.acks.Insert(ack.life(), ack.round, ack);
  }
}

bool OwnLogs::CheckAck(const Event& ack, const Event& cause, HighestCommitIn highest_commit_in) {
  const auto check = [&](Clock& clock, std::uint64_t time) {
    const Staircase::Step* const end = clock.ends.Find(ack.source, time);
    if (end != nullptr) Compare({ack.round, ack}, *end, cause, highest_commit_in);
    clock.acks.Insert(time, ack.round, ack);
    return end == nullptr;
  };
  const bool is_latest_term = check(by_term_, ack.round.major);
  return check(by_life_, ack.life()) && is_latest_term;
}

void OwnLogs::Compare(const Staircase::Step& ack, const Staircase::Step& end, const Event& cause,
                      HighestCommitIn highest_commit_in) {
  if (end.round >= ack.round) return;
  if (ack.blurred || end.blurred) return scope_.NoteUnchecked();
  // The log may lawfully have lost what never commits.
  Arm(Rule::kForgotAck, FirstLost(ack.round, end.round), {ack.event, end.event}, cause,
      highest_commit_in);
}

void OwnLogs::Arm(Rule rule, Round round, const Witnesses& witnesses, const Event& cause,
                  HighestCommitIn highest_commit_in) {
  const std::optional<Commit> commit = highest_commit_in(round.major);
  if (commit && commit->round >= round) {
    Witnesses all = witnesses;
    all.Append(commit->ToEvent());
    scope_.Prove(rule, cause, all);
  } else {
    const auto& events = witnesses.events;
    tripwires_.try_emplace({round, SourceId{events[0].source}, rule},
                           std::array{events[0], events[1]});
  }
}

void OwnLogs::CheckCommit(const Event& commit, HighestCommitIn highest_commit_in) {
  const std::uint64_t term = commit.round.major;
  if (forgotten_term_ >= term) scope_.NoteUnchecked();
  for (auto early = early_acks_.lower_bound({term, 0, 0});
       early != early_acks_.end() && std::get<0>(early->first) == term;
       early = early_acks_.erase(early)) {
    CheckAck(early->second, commit, highest_commit_in);
  }
  for (auto wire = tripwires_.lower_bound({{term, 0}, 0, Rule{}});
       wire != tripwires_.end() && std::get<Round>(wire->first) <= commit.round;
       wire = tripwires_.erase(wire)) {
    const auto& [first, second] = wire->second;
    const Rule rule = std::get<Rule>(wire->first);
    scope_.Prove(
        rule, commit,
        rule == Rule::kForgotAck ? Witnesses(first, second, commit) : Witnesses(first, commit));
  }
}

Round OwnLogs::FirstTripwireIn(std::uint64_t term) const {
  if (forgotten_term_ >= term) return kRoot;
  const auto wire = tripwires_.lower_bound({{term, 0}, 0, Rule{}});
  return wire == tripwires_.end() ? kLastRound : std::get<Round>(wire->first);
}

bool OwnLogs::Shed() {
  EndStreaks();
  const std::uint64_t wire_term =
      tripwires_.empty() ? UINT64_MAX : std::get<Round>(tripwires_.begin()->first).major;
  const std::uint64_t early_term =
      early_acks_.empty() ? UINT64_MAX : std::get<0>(early_acks_.begin()->first);
  const std::size_t waiting = tripwires_.size() + early_acks_.size();
  // The last few are likely to be of the current term, whose commits are still to come.
  constexpr std::size_t kLikelyCurrent = 16;
  if (waiting <= kLikelyCurrent) {
    for (Staircase* steps : {&by_term_.acks, &by_term_.ends, &by_life_.acks, &by_life_.ends}) {
      if (steps->Blur()) return true;
    }
  }
  if (waiting == 0) return false;
  forgotten_term_ = std::max(forgotten_term_.value_or(0), std::min(wire_term, early_term));
  if (early_acks_.empty() || (!tripwires_.empty() && wire_term <= early_term)) {
    tripwires_.erase(tripwires_.begin());
  } else {
    early_acks_.erase(early_acks_.begin());
  }
  return true;
}

void OwnLogs::Recite(Recital& recital) const {
  using enum Fact::Kind;
  for (const Clock* clock : {&by_term_, &by_life_}) {
    const auto state = [&](std::uint64_t time, const Staircase::Step& step) {
      recital.State(kOwnLogStep, step.event, {clock == &by_life_, step.blurred, time});
    };
    clock->acks.ForEach(state);
    clock->ends.ForEach(state);
  }
  for (const Streak& streak : std::span(streaks_).first(streak_count_)) {
    recital.State(kOwnLogStep, streak.ToEvent(), {0, 0, streak.round.major});
    recital.State(kOwnLogStep, streak.ToEvent(), {1, 0, streak.ack.value});
  }
  for (const auto& [key, ack] : early_acks_) recital.State(kEarlyAck, ack);
  for (const auto& [key, witnesses] : tripwires_) {
    const auto& [first, second] = witnesses;
    if (std::get<Rule>(key) == Rule::kTruncatedCommit) {
      recital.State(kTripwire, first);
    } else {
      recital.State(kTripwire, second,
                    {first.round.major, first.round.minor, first.life(), first.position});
    }
  }
  if (forgotten_term_) recital.State(kOwnLogHorizon, Event::Base({*forgotten_term_}));
}

bool OwnLogs::Recall(const Fact& fact) {
  const Event& event = fact.event;
  const Fact::Numbers& numbers = fact.numbers;
  const SourceId source = event.source;
  const std::optional<Round> last = event.last();
  if (fact.kind == Fact::Kind::kOwnLogStep) {
    Clock& clock = numbers[0] != 0 ? by_life_ : by_term_;
    (last ? clock.ends : clock.acks)
        .Insert(numbers[2], last.value_or(event.round), event, numbers[1] != 0);
  } else if (fact.kind == Fact::Kind::kEarlyAck) {
    early_acks_.try_emplace({event.round.major, source, event.life()}, event);
  } else if (fact.kind == Fact::Kind::kTripwire && last) {
    const Event ack = Event::Ack({numbers[0], numbers[1]}, numbers[2]).From(source).At(numbers[3]);
    tripwires_.try_emplace({FirstLost(ack.round, *last), source, Rule::kForgotAck},
                           std::array{ack, event});
  } else if (fact.kind == Fact::Kind::kTripwire) {
    tripwires_.try_emplace({event.round, source, Rule::kTruncatedCommit}, std::array{event, event});
  } else if (fact.kind == Fact::Kind::kOwnLogHorizon) {
    forgotten_term_ = event.round.major;
  } else {
    return false;
  }
  return true;
}

}  // namespace qtree::internal
