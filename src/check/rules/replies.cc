#include "check/rules/replies.h"

namespace qtree::internal {

void Replies::Check(const Event& reply) {
  recent_.Obtain();
  if (CheckAgainstEarlier(reply)) NoteStart(reply);
  CheckLater(reply);
  NoteEnd(reply);
}

// False if it is stale.
bool Replies::CheckAgainstEarlier(const Event& reply) {
  const auto is_higher = [&](const Event& other) { return PositionOf(other) > PositionOf(reply); };
  const Event* earlier = nullptr;
  if (const Staircase::Step* const step = recent_->ends.Find(0, reply.began());
      step != nullptr && is_higher(step->event)) {
    earlier = &step->event;
  } else if (forgotten_ && forgotten_->highest_end && is_higher(*forgotten_->highest_end)) {
    earlier = &*forgotten_->highest_end;
  }
  if (earlier == nullptr) return true;
  const bool is_stale = earlier->ended() < reply.began();
  // Otherwise one that is forgotten too may have ended in time.
  is_stale ? scope_.Prove(Rule::kStaleReply, reply, {*earlier, reply}) : scope_.NoteUnchecked();
  return !is_stale;
}

void Replies::CheckLater(const Event& reply) {
  if (reply.ended() == UINT64_MAX) return;
  if (forgotten_) forgotten_->starts.Hides({reply.ended() + 1}, scope_);
  const Staircase::Step* const lowest = recent_->starts.Find(0, reply.ended());
  if (lowest == nullptr || lowest->round >= PositionOf(reply)) return;

  // Only a run that has a violation gets here, so a limit on the search hides no verdict.
  constexpr int kMaxSearched = 4096;
  auto& unconvicted = recent_->unconvicted;
  auto entry = unconvicted.lower_bound({reply.ended() + 1, kRoot, 0});
  for (int searched = 0; entry != unconvicted.end(); ++searched) {
    if (searched == kMaxSearched)
      return scope_.Prove(Rule::kStaleReply, lowest->event, {reply, lowest->event});
    const Event later = ToEvent(*entry);
    const bool is_stale = PositionOf(later) < PositionOf(reply);
    if (is_stale) scope_.Prove(Rule::kStaleReply, later, {reply, later});
    entry = is_stale ? unconvicted.erase(entry) : std::next(entry);
  }
}

Round Replies::PositionOf(const Event& reply) const {
  return scope_.settings().model == Model::kLog ? reply.round : Round{reply.instance};
}

Event Replies::ToEvent(const decltype(Recent::unconvicted)::value_type& entry) const {
  const auto& [began, position, source] = entry.first;
  const bool is_log = scope_.settings().model == Model::kLog;
  return Event::Reply(is_log ? position : kRoot, began, entry.second.value)
      .InInstance(is_log ? 0 : position.major)
      .From(source)
      .At(entry.second.origin.position);
}

void Replies::NoteEnd(const Event& reply) {
  recent_.Obtain().ends.Insert(0, reply.ended(), PositionOf(reply), reply);
}

void Replies::NoteStart(const Event& reply) {
  Recent& recent = recent_.Obtain();
  recent.starts.Insert(0, reply.began(), PositionOf(reply), reply);
  recent.unconvicted.try_emplace(recent.unconvicted.end(),
                                 {reply.began(), PositionOf(reply), SourceId{reply.source}},
                                 Claim::Of(reply));
}

void Replies::Shed() {
  Recent& recent = *recent_.get();
  if (recent.ends.size() > recent.unconvicted.size()) {
    ForgetEnd(recent.ends.TakeEarliest().event);
  } else if (!recent.unconvicted.empty()) {
    const std::uint64_t began = std::get<0>(recent.unconvicted.begin()->first);
    forgotten().starts.Raise({began});
    recent.unconvicted.EraseThrough({began, kLastRound, kMaxSourceId});
    while (recent.starts.Find(0, began) != recent.starts.First()) recent.starts.TakeEarliest();
  } else {
    recent_.Destroy();  // Any start that is left has been convicted.
  }
}

void Replies::ForgetEnd(const Event& reply) {
  std::optional<Event>& highest = forgotten().highest_end;
  if (!highest || PositionOf(*highest) < PositionOf(reply)) highest = reply;
}

Replies::Forgotten& Replies::forgotten() {
  if (!forgotten_) forgotten_ = MakeOwned<Forgotten>(scope_.meter().shard());
  return *forgotten_;
}

void Replies::Recite(Recital recital) const {
  if (forgotten_) {
    forgotten_->starts.Recite(recital, Fact::Kind::kReplyHorizon);
    if (const auto& end = forgotten_->highest_end) recital.State(Fact::Kind::kForgottenReply, *end);
  }
  if (recent_.get() == nullptr) return;
  recent_->ends.ForEach([&](std::uint64_t /*time*/, const Staircase::Step& step) {
    recital.State(Fact::Kind::kReplyEnd, step.event);
  });
  for (const auto& entry : recent_->unconvicted)
    recital.State(Fact::Kind::kReplyStart, ToEvent(entry));
}

// Those most likely to be stale: the last at each recent position and in each recent term, and the
// one whose position stood still for longest.
void Replies::TellNewest(EventVisitor visit) const {
  if (recent_.get() == nullptr) return;
  recent_->ends.ForEachLatest(1, [&](const Staircase::Step& step) { visit(step.event); });
  recent_->starts.ForEachLatest(kRecentTerms,
                                [&](const Staircase::Step& step) { visit(step.event); });
  Round below = kLastRound;
  for (std::size_t told = 0; told < kRecentSteps; ++told) {
    const Staircase::Step* const last = recent_->starts.LatestBelow(below);
    if (last == nullptr) break;
    visit(last->event);
    below = {last->round.major, 0};
  }

  constexpr std::size_t kSearched = 1024;
  const Event* later = nullptr;
  const Event* stillest = nullptr;
  std::uint64_t longest = 0;
  recent_->starts.ForEachLatest(kSearched, [&](const Staircase::Step& step) {
    if (later != nullptr && later->began() - step.event.began() > longest) {
      longest = later->began() - step.event.began();
      stillest = later;
    }
    later = &step.event;
  });
  if (stillest != nullptr) visit(*stillest);
}

void Replies::TellAbout(const Event& event, EventVisitor visit) const {
  if (event.kind() != Kind::kReply || !event.has_value) return;
  if (forgotten_ && forgotten_->highest_end) visit(*forgotten_->highest_end);
  if (recent_.get() == nullptr) return;
  if (const auto* const earlier = recent_->ends.Find(0, event.began())) visit(earlier->event);
  if (const auto* const later = recent_->starts.Find(0, event.ended())) visit(later->event);
}

bool Replies::Recall(const Fact& fact) {
  if (fact.kind == Fact::Kind::kReplyEnd) {
    NoteEnd(fact.event);
  } else if (fact.kind == Fact::Kind::kReplyStart) {
    NoteStart(fact.event);
  } else if (fact.kind == Fact::Kind::kForgottenReply) {
    ForgetEnd(fact.event);
  } else if (fact.kind == Fact::Kind::kReplyHorizon) {
    forgotten().starts.Recall(fact);
  } else {
    return false;
  }
  return true;
}

}  // namespace qtree::internal
