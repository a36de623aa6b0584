#include "check/rules/own_logs.h"

#include <algorithm>

#include "check/rules/rule_state.h"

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

Event OwnLogs::End::ToEvent() const {
  const Event event = claim.origin.op == kPairedOp ? Event::Vote(vote, claim.value, round)
                                                   : Event::Restart(round, claim.value);
  return event.From(claim.origin.source).At(claim.origin.position);
}

OwnLogs::Replica& OwnLogs::ReplicaOf(SourceId source) {
  auto& replicas = notes_.Obtain().replicas;
  return replicas.try_emplace(source, replicas.meter()).first->second;
}

Round OwnLogs::LowestEndAfter(SourceId source, std::uint64_t term) const {
  const Replica* const replica = notes_.get() == nullptr ? nullptr : notes_->replicas.Find(source);
  const End* const end = replica == nullptr ? nullptr : replica->by_term.ends.Find(term);
  return end == nullptr ? kLastRound : end->round;
}

void OwnLogs::Check(const Event& event) {
  notes_.Obtain().is_bare = false;
  const Kind kind = event.kind();
  if (kind == Kind::kTruncate) return Arm(Rule::kTruncatedCommit, event.round, event, event);
  kind == Kind::kAck ? CheckNewAck(event) : CheckEnd(event);
}

void OwnLogs::Retire(SourceId source) {
  ReleaseFromPromises(source, *this, scope_, [this] { notes_.Destroy(); });
}

void OwnLogs::CheckEnd(const Event& event) {
  if (Ack* const streak = notes_->streaks.Of(event.source)) EndStreak(*streak);
  const bool is_vote = event.op == kPairedOp;
  Replica& replica = ReplicaOf(event.source);
  Clock& clock = is_vote ? replica.by_term : replica.by_life;
  const std::uint64_t time = is_vote ? event.round.major : event.life();
  const End end = End::Of(event);
  if (const AckStep* const ack = clock.acks.Find(time)) Compare(*ack, end, event);
  clock.ends.Insert(time, end);
}

void OwnLogs::CheckNewAck(const Event& event) {
  const Ack ack = Ack::Of(event);
  const bool is_early = !HighestCommitIn(ack.round.major);
  if (const Replica* const replica = notes_->replicas.Find(ack.source());
      replica != nullptr && (replica->by_term.ends.Find(ack.round.major) != nullptr ||
                             replica->by_life.ends.Find(ack.life()) != nullptr)) {
    return File(ack, is_early, event);
  }
  AckStreaks& streaks = notes_->streaks;
  if (Ack* const streak = streaks.Of(ack.source())) EndStreak(*streak);
  if (streaks.count_ == AckStreaks::kMaxSources) EndStreak(streaks.acks_.back());
  streaks.is_early_[streaks.count_] = is_early;
  streaks.acks_[streaks.count_++] = ack;
}

void OwnLogs::EndStreak(Ack& streak) {
  AckStreaks& streaks = notes_->streaks;
  bool& is_early = streaks.is_early_[&streak - streaks.acks_.data()];
  File(streak, is_early, Event());  // It has nothing to be compared with.
  is_early = streaks.is_early_[--streaks.count_];
  streak = streaks.acks_[streaks.count_];
  streaks.acks_[streaks.count_] = {};
}

void OwnLogs::File(const Ack& ack, bool is_early, const Event& cause) {
  if (is_early) {
    Ack& highest = notes_->early_acks.try_emplace({ack.round.major, ack.source(), ack.life()}, ack)
                       .first->second;
    if (highest.round < ack.round) highest = ack;
    return;
  }
  const auto check = [&, step = AckStep{ack}](Clock& clock, std::uint64_t time) {
    if (const End* const end = clock.ends.Find(time)) Compare(step, *end, cause);
    clock.acks.Insert(time, step);
  };
  Replica& replica = ReplicaOf(ack.source());
  check(replica.by_term, ack.round.major);
  check(replica.by_life, ack.life());
}

void OwnLogs::Compare(const AckStep& ack, const End& end, const Event& cause) {
  if (end.round >= ack.round) return;
  if (ack.blurred || end.blurred) return scope_.NoteUnchecked();
  // The log may lawfully have lost what never commits.
  Arm(Rule::kForgotAck, FirstLost(ack.round, end.round), {ack.ToEvent(), end.ToEvent()}, cause);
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
  AckStreaks& streaks = notes_->streaks;
  for (std::size_t index = 0; index < streaks.count_; ++index)
    streaks.is_early_[index] &= streaks.acks_[index].round.major != term;
  for (auto early = notes_->early_acks.lower_bound({term, 0, 0});
       early != notes_->early_acks.end() && std::get<0>(early->first) == term;
       early = notes_->early_acks.erase(early)) {
    File(early->second, /*is_early=*/false, commit);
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

bool OwnLogs::Blur() {
  bool has_freed = false;
  for (auto& [source, replica] : notes_->replicas) {
    for (Clock* clock : {&replica.by_term, &replica.by_life}) {
      has_freed |= clock->acks.Blur();
      has_freed |= clock->ends.Blur();
    }
  }
  return has_freed;
}

void OwnLogs::Shed() {
  const std::uint64_t wire_term = notes_->tripwires.empty()
                                      ? UINT64_MAX
                                      : std::get<Round>(notes_->tripwires.front().first).major;
  const std::uint64_t early_term =
      notes_->early_acks.empty() ? UINT64_MAX : std::get<0>(notes_->early_acks.front().first);
  const std::uint64_t term = std::min(wire_term, early_term);
  const std::size_t waiting = notes_->tripwires.size() + notes_->early_acks.size();
  // The last few are likely to be of terms whose commits are still to come.
  constexpr std::size_t kLikelyCurrent = 16;
  constexpr std::size_t kMaxBareBytes = 8 << 10;
  if (waiting <= kLikelyCurrent && Blur()) return;
  if (!notes_->is_bare && term >= commits_.newest().round.major &&
      notes_.bytes() <= kMaxBareBytes) {
    notes_->is_bare = true;
  } else if (waiting == 0) {
    // Any later report may need what is left, so no horizon could stand for it.
    notes_.Destroy();
    scope_.NoteUnchecked();
  } else {
    notes_->horizon.Raise({0, {term}});
    if (notes_->early_acks.empty() || (!notes_->tripwires.empty() && wire_term <= early_term)) {
      notes_->tripwires.erase(notes_->tripwires.begin());
    } else {
      notes_->early_acks.erase(notes_->early_acks.begin());
    }
  }
}

void OwnLogs::Recite(Recital recital) const {
  using enum Fact::Kind;
  if (notes_.get() == nullptr) return;
  for (const auto& [source, replica] : notes_->replicas) {
    for (const Clock* clock : {&replica.by_term, &replica.by_life}) {
      const auto state = [&, by_life = clock == &replica.by_life](const auto& staircase) {
        for (const auto& [time, step] : staircase.steps())
          recital.State(kOwnLogStep, step.ToEvent(), {by_life, step.blurred, time});
      };
      state(clock->acks);
      state(clock->ends);
    }
  }
  for (std::size_t index = 0; index < notes_->streaks.count_; ++index) {
    const Ack& ack = notes_->streaks.acks_[index];
    if (notes_->streaks.is_early_[index]) {
      recital.State(kEarlyAck, ack.ToEvent());
    } else {
      recital.State(kOwnLogStep, ack.ToEvent(), {0, 0, ack.round.major});
      recital.State(kOwnLogStep, ack.ToEvent(), {1, 0, ack.life()});
    }
  }
  for (const auto& [key, ack] : notes_->early_acks) recital.State(kEarlyAck, ack.ToEvent());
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
  const auto tell = [&](const auto& step) { visit(step.ToEvent()); };
  for (const auto& [source, replica] : notes_->replicas) {
    for (const Clock* clock : {&replica.by_term, &replica.by_life}) {
      clock->acks.ForEachLatest(kRecentSteps, tell);
      clock->ends.ForEachLatest(kRecentSteps, tell);
    }
  }
  std::ranges::for_each(std::span(notes_->streaks.acks_).first(notes_->streaks.count_), tell);
  // Only a peer may know of the commit that these wait for.
  auto early = notes_->early_acks.rbegin();
  auto wire = notes_->tripwires.rbegin();
  for (std::size_t told = 0; told < kRecentTerms; ++told) {
    if (early != notes_->early_acks.rend()) tell(early++->second);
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
    Clock& clock = numbers[0] != 0 ? ReplicaOf(source).by_life : ReplicaOf(source).by_term;
    const bool blurred = numbers[1] != 0;
    last ? clock.ends.Insert(numbers[2], {*last, Claim::Of(event), event.round, blurred})
         : clock.acks.Insert(numbers[2], {Ack::Of(event), blurred});
  } else if (fact.kind == Fact::Kind::kEarlyAck) {
    notes_.Obtain();
    File(Ack::Of(event), /*is_early=*/true, event);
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
