#include "check/rules/replies.h"

#include <algorithm>
#include <vector>

namespace qtree::internal {

[[gnu::flatten]] void Replies::Check(const Event& reply) {
  const Answer answer = AnswerOf(reply);
  recent_.Obtain();
  if (CheckAgainstEarlier(answer)) NoteEnd(answer);  // A stale one is outdone by that earlier one.
  CheckLater(answer);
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

void Replies::NoteEnd(const Answer& answer) {
  recent_.Obtain().ends.Insert(answer.ended, answer,
                               [this](const Answer& outdone) { NoteStart(outdone); });
}

[[gnu::noinline]] void Replies::NoteStart(const Answer& answer) {
  Recent& recent = recent_.Obtain();
  recent.starts.Insert(answer.began, answer);
  recent.unconvicted.try_emplace({answer.began, answer.round, SourceId{answer.origin.source}},
                                 Claim{answer.ended, answer.origin});
}

void Replies::Shed() {
  Recent& recent = *recent_.get();
  if (recent.ends.steps().size() > recent.unconvicted.size()) {
    const Answer last = recent.ends.steps().EndOfOldest().second;
    const bool goes_alone = last.ended == recent.ends.steps().front().first;
    forgotten().starts.Raise({goes_alone ? last.began : last.ended});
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

// Those most likely to be stale: the last at each recent position, and in each recent term.
void Replies::TellNewest(EventVisitor visit) const {
  if (recent_.get() == nullptr) return;
  recent_->ends.ForEachLatest(1, [&](const Answer& answer) { visit(ToEvent(answer)); });

  std::vector<Answer> latest;
  const auto keep = [&](const Answer& answer) { latest.push_back(answer); };
  recent_->starts.ForEachLatest(kRecentTerms, keep);
  recent_->ends.ForEachLatest(kRecentTerms, keep);
  std::ranges::sort(latest, [](const Answer& a, const Answer& b) {
    return std::tie(b.began, a.round) < std::tie(a.began, b.round);
  });
  std::optional<Round> lowest;
  std::size_t told = 0;
  for (const Answer& answer : latest) {
    if (lowest && (answer.round >= *lowest || told == kRecentTerms)) continue;
    visit(ToEvent(answer));
    lowest = answer.round;
    ++told;
  }

  Round below = kLastRound;
  for (told = 0; told < kRecentSteps; ++told) {
    const Answer* last = recent_->starts.LatestBelow(below);
    const Answer* const highest = recent_->ends.LatestBelow(below);
    if (last == nullptr || (highest != nullptr && highest->began > last->began)) last = highest;
    if (last == nullptr) break;
    visit(ToEvent(*last));
    below = {last->round.major, 0};
  }
}

// Of those that began after this time, or null. The search passes the requests that were open then.
const Replies::Answer* Replies::LowestAfter(std::uint64_t time) const {
  const Answer* const filed = recent_->starts.Find(time);
  const auto& ends = recent_->ends.steps();
  auto end = ends.upper_bound(time);
  for (int searched = 0; searched < kMaxSearched && end != ends.end(); ++searched, ++end) {
    const Answer& answer = end->second;
    if (filed != nullptr &&
        std::tie(filed->round, answer.began) <= std::tie(answer.round, filed->began))
      break;
    if (answer.began > time) return &answer;
  }
  return filed;
}

void Replies::TellAbout(const Event& event, EventVisitor visit) const {
  if (event.kind() != Kind::kReply || !event.has_value) return;
  if (forgotten_ && forgotten_->highest_end) visit(ToEvent(*forgotten_->highest_end));
  if (recent_.get() == nullptr) return;
  if (const Answer* const earlier = recent_->ends.Find(event.began())) visit(ToEvent(*earlier));
  if (const Answer* const later = LowestAfter(event.ended())) visit(ToEvent(*later));
}

bool Replies::Recall(const Fact& fact) {
  const Answer answer = AnswerOf(fact.event);
  if (fact.kind == Fact::Kind::kReplyEnd) {
    NoteEnd(answer);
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
