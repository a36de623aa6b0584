// How a LogTree keeps a round in the window while it is plain, and shows it to the rules once it is
// not.

#include <algorithm>

#include "check/storage/log_tree.h"

namespace qtree::internal {

void LogTree::Check(const Event& event) {
  if (event.round == kRoot) return;  // Applying the root, a genesis block, says nothing.
  if (IsOldNews(event) || Absorb(event)) return;
  Isolate(event.round);
  Judge(event);
  Reflect(window_.Find(event.round));
  last_judged_ = event.round;
}

void LogTree::CheckPosition(const Event& state) {
  if (state.round == kRoot || scope_.settings().protocol != Protocol::kRaft) return;
  CatchUp();
  if (!horizon_.Hides({0, state.round}, scope_) && positions().Check(state)) window_.Stop();
}

// Nearly all are on the trunk, where one says nothing new of the tree.
void LogTree::CheckReply(const Event& reply) {
  const Seat seat = window_.Find(reply.round);
  seat&& seat.slot->Any(Slot::kOnTrunk) ? CheckPosition(reply) : Check(reply);
}

void LogTree::CheckOwnLog(const Event& event) {
  AckStreaks* const streaks = own_logs().streaks();
  if (event.kind() == Kind::kAck && streaks != nullptr && streaks->Advance(event)) return;
  CatchUp();
  own_logs().Check(event);
  window_.ExpectAcks(own_logs().streaks());
  window_.LowerCommitBound([this](std::uint64_t term) { return own_logs().FirstTripwireIn(term); });
}

void LogTree::MarkIndexed() {
  if (positions().indexed()) return;
  CatchUp();
  positions().MarkIndexed();
  window_.ExpectIndexedMarks();
  window_.Stop();
}

// Every replica repeats the first entry of a term, which is with the rules. The window may as well
// keep running.
bool LogTree::IsOldNews(const Event& event) {
  const bool is_add = event.op == Op::kAdd;
  const Chain* const chain = chains_.Find(event.round);
  if (chain == nullptr || chain->folded || scope_.settings().strict ||
      (event.has_value && (!chain->add.has_value() || chain->add.value != event.value)) ||
      ((is_add || event.op == kPairedOp) && event.parent != chain->parent)) {
    return false;
  }
  return is_add || (chain->OnTrunk(event.round) && positions().Covers(event.round) &&
                    (event.op != Op::kCommit || commits_.Within(event.round, event.round)));
}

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
      LogRules(*this, scope_).ExtendTrunk(parent, event);
      Reflect(seat.before());
    }
  }
  Stretch counted_already;
  if (window_.Take(event, counted_already)) return true;
  Segment* const aimed = window_.aimed();
  return event.op != Op::kAdd && aimed != nullptr && AbsorbDecision(event, *aimed);
}

// One that is plain, but beyond what Positions or OwnLogs would let pass, as a term's first is.
bool LogTree::AbsorbDecision(const Event& event, Segment& segment) {
  CatchUp();
  window_.LiftBounds();
  Stretch counted_already;
  const bool is_taken = window_.Take(event, counted_already);
  if (const Window::News news = window_.TakeNews(); news.commit) {
    NoteCommit(window_.DecisionAt(news.commit));
    own_logs().CheckCommit(event);
  }
  if (is_taken) positions().Check(event.after() ? WithoutAfter(event) : event);
  Aim(segment);
  return is_taken;
}

void LogTree::PrefetchForGrowth() const {
  chains_.all().Prefetch();
  commits_.Prefetch();
  raft_.Get<Positions>().Prefetch();
  window_.PrefetchForFolding();
  if (!chains_.all().empty()) PrefetchForWrite(chains_.all().rbegin()->second.get());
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
      return before >= std::max(last, horizon()) && window_.CanFollow(before, round) &&
             round < FirstKnownAbove(before);
    };
    if (segment == nullptr || !may_follow(last)) {
      const Round before = is_add ? event.parent : last_judged_;
      if (!may_follow(before)) return {};
      segment = &window_.Open(before);
    }
    Aim(*segment);
  }
  Append(round);
  return window_.Find(round);
}

void LogTree::Append(Round round) {
  if (scope_.settings().keeps_sums && !window_.HasRoomFor(1)) {
    if (const auto end = window_.FirstInFlight())
      sums_.SumWhileInCache(*end, HeldBy(*this), scope_);
  }
  window_.Append(round);
}

// Or jumped over.
Round LogTree::FirstKnownAbove(Round round) const {
  const Round next = Successor(round);
  const auto after = afters_.FirstKeyFrom({next, kRoot});
  return std::min({chains_.FirstFrom(next), missing_.FirstKeyFrom(next).value_or(kLastRound),
                   values_.FirstKeyFrom(next).value_or(kLastRound),
                   applies_.FirstKeyFrom(next).value_or(kLastRound),
                   after ? after->first : kLastRound, skips_.FirstSkippedAbove(round),
                   leaps_.FirstSkippedAbove(round)});
}

void LogTree::Aim(Segment& segment) {
  CatchUp();
  const std::uint64_t term = segment.prefix.major;
  window_.Aim(segment, positions().LeewayIn(term), FirstKnownAbove(window_.LastOf(segment)),
              own_logs().FirstTripwireIn(term));
}

// Tells a slot that has moved how its round stands now, so that the window can go on from it, and
// can take the repeats of its events.
void LogTree::Reflect(Seat seat) {
  if (!seat || seat.live() || seat.slot->All(Slot::kStanding)) return;
  Slot& slot = *seat.slot;
  const Round round = window_.RoundOf(seat);
  if (round == kRoot || (round == horizon() && horizon_on_trunk_)) {
    slot.Set(Slot::kStanding);
  } else if (const Seat own = window_.Find(round); own.live()) {
    slot.Set(own.slot->flags() & Slot::kStanding);
  } else if (const Chain* const chain = chains_.Find(round)) {
    slot.Set(chain->OnTrunk(round) ? Slot::kStanding : Slot::kAdded);
    if (!chain->add.has_value()) return;
    const bool fits = !window_.axis().IsBlock(round) || chain->add.value == round.minor;
    fits ? slot.set_claim(chain->add.ToEvent(round)) : slot.Clear(Slot::kValued);
  }
}

// The window stays within the leeway that it was given, so the rules can hear from it late.
void LogTree::CatchUp() {
  if (!window_.has_news()) return;
  const Window::News news = window_.TakeNews();
  if (news.apply) positions().Check(window_.DecisionAt(news.apply));
  if (!news.commit) return;
  const Event commit = window_.DecisionAt(news.commit);
  positions().Check(commit);
  NoteCommit(commit);
}

void LogTree::NoteCommit(const Event& commit) {
  const Round round = commit.round;
  const Round newest = commits_.newest().round;
  if (newest_commit_in_window_ && newest.major == round.major && newest < round) {
    commits_.ReplaceNewest(round.minor, Claim::Of(commit));
  } else {
    commits_.Insert(round, Claim::Of(commit));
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
  const Seat seat = window_.SeatFrom(round);
  if (!seat.live()) return;
  const Slot slot = window_.MoveOut(seat);
  window_.Replay(seat, slot, [&](const Event& event) {
    if (event.op != Op::kAdd) return JudgeDecision(event);
    // The rest of CheckAdd has nothing to find: the parent is added, and nothing waits.
    LogRules rules(*this, scope_);
    InsertNode(event);
    rules.CheckEdge(event);
    if (slot.Any(Slot::kOnTrunk)) rules.ExtendTrunk(event.round, event);
  });
}

}  // namespace qtree::internal
