// One consensus cluster, as far as one shard sees it: its trees, leaders, states, votes and base.

#ifndef QTREE_CHECK_GROUP_H_
#define QTREE_CHECK_GROUP_H_

#include <cstddef>
#include <cstdint>
#include <tuple>

#include "check/first_claims.h"
#include "check/scope.h"

namespace qtree::internal {

using VoteKey = std::tuple<std::uint64_t, Round, SourceId>;  // With the instance first.

// This lasts as long as its group, though what it holds may be given up.
struct Answers {
  explicit Answers(Scope& scope)
      : leaders(scope.meter(Part::kLeaders)),
        states(scope.meter(Part::kStates)),
        votes(scope.meter(Part::kVotes)) {}

  FirstClaims<Round> leaders;
  FirstClaims<Round> states;
  FirstClaims<VoteKey> votes;
};

// `Trees` is LogTree or DecreeForest.
template <typename Trees>
class Group {
 public:
  // All that a group knows once it has shed everything. It carries on from this as it would have.
  struct Summary {
    Scope::Summary scope;
    typename Trees::Summary trees = {};
    std::optional<Round> leaders_horizon = {};
    std::optional<Round> states_horizon = {};
    std::optional<VoteKey> votes_horizon = {};
  };

  Group(const Rules& rules, Tally& tally, Meter& shard_meter, std::uint64_t id)
      : scope_(rules, tally, shard_meter, id), trees_(scope_), answers_(nullptr, {&shard_meter}) {}

  // Checks this group's events for as long as that is quick, and returns where it stopped.
  const Event* CheckSteady(const Event* event, const Event* end, Stretch& stretch) {
    return trees_.CheckSteady(event, end, scope_.group(), stretch);
  }
  std::uint64_t id() const { return scope_.group(); }

  void NoteUnchecked() { scope_.NoteUnchecked(); }

  // Takes any valid event but a reset.
  void Check(const Event& given) {
    const Event event = Trees::kIsLog ? given.Indexed(false) : given;
    if constexpr (Trees::kIsLog) {
      if (given.indexed()) trees_.MarkIndexed();
    }
    switch (event.kind()) {
      case Kind::kBase:
        return RaiseBase({event.instance, event.round});
      case Kind::kLead:
        return CheckLead(event);
      case Kind::kState:
        return CheckState(event);
      case Kind::kSnapshot:
        return CheckSnapshot(event);
      case Kind::kVote:
        return CheckVote(event);
      case Kind::kAck:
      case Kind::kRestart:
      case Kind::kTruncate:
        if constexpr (Trees::kIsLog) trees_.CheckOwnLog(event);
        return;
      default:
        return trees_.Check(event);
    }
  }

  // Those that no base excuses.
  void ForEachObligation(ObligationVisitor visit) const {
    trees_.ForEachObligation(scope_.base(), kLastPlace, [&](const Obligation& obligation) {
      if (!scope_.Excuses(obligation.place)) visit(obligation);
    });
  }

  bool HasRivalHistories() const {
    if constexpr (Trees::kIsLog) return trees_.HasRivalHistories();
    return false;
  }

  // For the end of an input that is known to be complete.
  void ReportAbsences() {
    if (!scope_.exact()) return;
    ForEachObligation([&](const Obligation& obligation) {
      if (trees_.CanJudge(obligation)) scope_.ReportAbsent(obligation);
    });
  }

  // What a reset leaves: a group that knows nothing, and in which an absence proves nothing.
  Summary Reset() {
    ForEachObligation(
        [&](const Obligation& obligation) { scope_.Close(obligation.place, obligation.since); });
    return {{std::nullopt, scope_.Summarise().resets + 1, /*exact=*/false}};
  }

  // Not counting this object. All of it can be given up.
  std::size_t bytes() const { return scope_.bytes(); }

  void ShrinkTo(std::size_t target_bytes) {
    while (bytes() > target_bytes) {
      const Part part = scope_.LargestPart();
      if (part == Part::kLeaders) {
        answers_->leaders.ForgetOldest();
      } else if (part == Part::kStates && Trees::kIsLog) {
        answers_->states.ForgetOldest();
      } else if (part == Part::kVotes) {
        answers_->votes.ForgetOldest();
      } else {
        trees_.Shed(part);
      }
    }
  }

  Summary Retire() {
    ShrinkTo(0);
    Summary summary = {scope_.Summarise(), trees_.Summarise()};
    if (answers_ != nullptr) {
      summary.leaders_horizon = answers_->leaders.horizon();
      summary.states_horizon = answers_->states.horizon();
      summary.votes_horizon = answers_->votes.horizon();
    }
    return summary;
  }

  // For a new object.
  void Resume(const Summary& summary) {
    scope_.Resume(summary.scope);
    trees_.Resume(summary.trees);
    if (!summary.leaders_horizon && !summary.states_horizon && !summary.votes_horizon) return;
    answers().leaders.set_horizon(summary.leaders_horizon);
    answers().states.set_horizon(summary.states_horizon);
    answers().votes.set_horizon(summary.votes_horizon);
  }

  std::uint64_t last_heard = 0;  // On the shard's count of changes of group.

 private:
  Answers& answers() {
    if (answers_ == nullptr) answers_ = MakeOwned<Answers>(*answers_.get_deleter().meter, scope_);
    return *answers_;
  }

  void RaiseBase(Place base) {
    if (scope_.Excuses(base)) return;
    trees_.ForEachObligation(scope_.base(), base, [&](const Obligation& obligation) {
      scope_.Close(obligation.place, obligation.since);
    });
    scope_.set_base(base);
  }

  void CheckLead(const Event& lead) {
    const Claim* const first = answers().leaders.Record(lead.round, Claim::Of(lead));
    if (first == nullptr) {
      scope_.NoteUnchecked();
    } else if (first->origin.source != lead.source) {
      scope_.Prove(Rule::kTwoLeaders, lead, {first->ToEvent(lead.round), lead});
    }
  }

  void CheckState(const Event& state) {
    if constexpr (Trees::kIsLog)
      trees_.CheckPosition(state);
    else
      return trees_.CheckState(state);
    const Claim* const first = answers().states.Record(state.round, Claim::Of(state));
    if (first == nullptr) {
      scope_.NoteUnchecked();
    } else if (first->value != state.value) {
      scope_.Prove(Rule::kStateDiverged, state, {first->ToEvent(state.round), state});
    }
  }

  void CheckSnapshot(const Event& snapshot) {
    RaiseBase({snapshot.instance, Trees::kIsLog ? snapshot.round : kLastRound});
    if constexpr (Trees::kIsLog) {
      Event apply = snapshot;
      apply.has_value = false;  // The digest is of the state, not of the entry.
      trees_.Check(apply);
    }
    if (snapshot.has_value) CheckState(snapshot);
  }

  void CheckVote(const Event& vote) {
    const std::uint64_t instance = Trees::kIsLog ? 0 : vote.instance;
    const Claim* const first =
        answers().votes.Record({instance, vote.round, SourceId{vote.source}}, Claim::Of(vote));
    if (first == nullptr) {
      scope_.NoteUnchecked();
    } else if (first->value != vote.value) {
      const Event earlier = Event::Vote(vote.round, first->value).From(vote.source);
      scope_.Prove(Rule::kDoubleVote, vote, {earlier.At(first->origin.position), vote});
    }
    if constexpr (Trees::kIsLog) {
      if (vote.last() && scope_.rules().protocol == Protocol::kRaft) trees_.CheckOwnLog(vote);
    }
  }

  Scope scope_;
  Trees trees_;
  Owned<Answers> answers_;  // Null until the first lead, state or vote.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_GROUP_H_
