#include "check/rules/replies.h"

namespace qtree::internal {

[[gnu::flatten]] void Replies::Check(const Event& reply) {
  const Answer answer = AnswerOf(reply);
  recent_.Obtain();
  if (CheckAgainstEarlier(answer)) NoteStart(answer);
  CheckLater(answer);
  recent_->ends.Insert(answer.ended, answer);
}

// False if it is stale.
bool Replies::CheckAgainstEarlier(const Answer& answer) {
  const auto is_higher = [&](const Answer& other) { return other.round > answer.round; };
  const auto& ends = recent_->ends.steps();
  const Answer* earlier =
      !ends.empty() && is_higher(ends.back().second) ? recent_->ends.Find(answer.began) : nullptr;
  if (earlier == nullptr || !is_higher(*earlier)) {
    if (!forgotten_ || !forgotten_->highest_end || !is_higher(*forgotten_->highest_end))
      return true;
    earlier = &*forgotten_->highest_end;
  }
  const bool is_stale = earlier->ended < answer.began;
  // Otherwise one that is forgotten too may have ended in time.
  is_stale ? ProveStale(*earlier, answer) : scope_.NoteUnchecked();
  return !is_stale;
}

void Replies::CheckLater(const Answer& answer) {
  if (answer.ended == UINT64_MAX) return;
  if (forgotten_) forgotten_->starts.Hides({answer.ended + 1}, scope_);
  const Answer* const lowest = recent_->starts.Find(answer.ended);
  if (lowest == nullptr || lowest->round >= answer.round) return;

  // Only a run that has a violation gets here, so a limit on the search hides no verdict.
  constexpr int kMaxSearched = 4096;
  auto& unconvicted = recent_->unconvicted;
  auto entry = unconvicted.lower_bound({answer.ended + 1, kRoot, 0});
  for (int searched = 0; entry != unconvicted.end(); ++searched) {
    if (searched == kMaxSearched) return ProveStale(answer, *lowest);
    const Answer later = AnswerOf(entry->first, entry->second);
    const bool is_stale = later.round < answer.round;
    if (is_stale) ProveStale(answer, later);
    entry = is_stale ? unconvicted.erase(entry) : std::next(entry);
  }
}

[[gnu::noinline]] void Replies::ProveStale(const Answer& earlier, const Answer& later) {
  scope_.Prove(Rule::kStaleReply, ToEvent(later), {ToEvent(earlier), ToEvent(later)});
}

Replies::Answer Replies::AnswerOf(const Event& reply) const {
  return {scope_.settings().model == Model::kLog ? reply.round : Round{reply.instance},
          reply.began(), reply.ended(), Origin::Of(reply)};
}

Replies::Answer Replies::AnswerOf(const Start& start, const Claim& end) {
  return {std::get<Round>(start), std::get<0>(start), end.value, end.origin};
}

Event Replies::ToEvent(const Answer& answer) const {
  const bool is_log = scope_.settings().model == Model::kLog;
  return Event::Reply(is_log ? answer.round : kRoot, answer.began, answer.ended)
      .InInstance(is_log ? 0 : answer.round.major)
      .From(answer.origin.source)
      .At(answer.origin.position);
}

void Replies::NoteStart(const Answer& answer) {
  Recent& recent = recent_.Obtain();
  recent.starts.Insert(answer.began, answer);
  recent.unconvicted.try_emplace({answer.began, answer.round, SourceId{answer.origin.source}},
                                 Claim{answer.ended, answer.origin});
}

void Replies::Shed() {
  Recent& recent = *recent_.get();
  if (recent.ends.steps().size() > recent.unconvicted.size()) {
    const Answer last = recent.ends.steps().EndOfOldest().second;
    ForgetEnd(last);
    recent.ends.ForgetThrough(last.ended);
  } else if (!recent.unconvicted.empty()) {
    const std::uint64_t began = std::get<0>(recent.unconvicted.EndOfOldest().first);
    forgotten().starts.Raise({began});
    recent.unconvicted.EraseThrough({began, kLastRound, kMaxSourceId});
    recent.starts.ForgetThrough(began);
  } else {
    recent_.Destroy();  // Any start that is left has been convicted.
  }
}

void Replies::ForgetEnd(const Answer& answer) {
  std::optional<Answer>& highest = forgotten().highest_end;
  if (!highest || highest->round < answer.round) highest = answer;
}

Replies::Forgotten& Replies::forgotten() {
  if (!forgotten_) forgotten_ = MakeOwned<Forgotten>(scope_.meter().shard());
  return *forgotten_;
}

void Replies::Recite(Recital recital) const {
  using enum Fact::Kind;
  if (forgotten_) {
    forgotten_->starts.Recite(recital, kReplyHorizon);
    if (const auto& end = forgotten_->highest_end) recital.State(kForgottenReply, ToEvent(*end));
  }
  if (recent_.get() == nullptr) return;
  for (const auto& [time, end] : recent_->ends.steps()) recital.State(kReplyEnd, ToEvent(end));
  for (const auto& [start, end] : recent_->unconvicted)
    recital.State(kReplyStart, ToEvent(AnswerOf(start, end)));
}

// Those most likely to be stale: the last at each recent position and in each recent term, and the
// one whose position stood still for longest.
void Replies::TellNewest(EventVisitor visit) const {
  if (recent_.get() == nullptr) return;
  const auto tell = [&](const Answer& answer) { visit(ToEvent(answer)); };
  recent_->ends.ForEachLatest(1, tell);
  recent_->starts.ForEachLatest(kRecentTerms, tell);
  Round below = kLastRound;
  for (std::size_t told = 0; told < kRecentSteps; ++told) {
    const Answer* const last = recent_->starts.LatestBelow(below);
    if (last == nullptr) break;
    tell(*last);
    below = {last->round.major, 0};
  }

  constexpr std::size_t kSearched = 1024;
  const Answer* later = nullptr;
  const Answer* stillest = nullptr;
  std::uint64_t longest = 0;
  recent_->starts.ForEachLatest(kSearched, [&](const Answer& answer) {
    if (later != nullptr && later->began - answer.began > longest) {
      longest = later->began - answer.began;
      stillest = later;
    }
    later = &answer;
  });
  if (stillest != nullptr) tell(*stillest);
}

void Replies::TellAbout(const Event& event, EventVisitor visit) const {
  if (event.kind() != Kind::kReply || !event.has_value) return;
  if (forgotten_ && forgotten_->highest_end) visit(ToEvent(*forgotten_->highest_end));
  if (recent_.get() == nullptr) return;
  if (const Answer* const earlier = recent_->ends.Find(event.began())) visit(ToEvent(*earlier));
  if (const Answer* const later = recent_->starts.Find(event.ended())) visit(ToEvent(*later));
}

bool Replies::Recall(const Fact& fact) {
  const Answer answer = AnswerOf(fact.event);
  if (fact.kind == Fact::Kind::kReplyEnd) {
    recent_.Obtain().ends.Insert(answer.ended, answer);
  } else if (fact.kind == Fact::Kind::kReplyStart) {
    NoteStart(answer);
  } else if (fact.kind == Fact::Kind::kForgottenReply) {
    ForgetEnd(answer);
  } else if (fact.kind == Fact::Kind::kReplyHorizon) {
    forgotten().starts.Recall(fact);
  } else {
    return false;
  }
  return true;
}

}  // namespace qtree::internal
