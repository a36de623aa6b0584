// One consensus cluster, as far as one shard sees it: its trees, leaders, votes and base.

#ifndef QTREE_CHECK_GROUP_H_
#define QTREE_CHECK_GROUP_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <tuple>

#include "check/census.h"
#include "check/facts.h"
#include "check/first_claims.h"
#include "check/scope.h"
#include "qtree/internal/prefetch.h"

namespace qtree::internal {

using VoteKey = std::tuple<std::uint64_t, Round, SourceId>;  // With the instance first.

// This lasts as long as its group, though what it holds may be given up.
struct Answers {
  explicit Answers(Scope& scope)
      : leaders(scope.meter(Part::kLeaders)), votes(scope.meter(Part::kVotes)) {}

  FirstClaims<Round> leaders;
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
    std::optional<VoteKey> votes_horizon = {};
  };

  Group(const Rules& rules, Tally& tally, Meter& shard_meter, std::uint64_t id)
      : scope_(rules, tally, shard_meter, id), trees_(scope_), answers_(nullptr, {&shard_meter}) {}

  std::uint64_t id() const { return scope_.group(); }
  const Scope& scope() const { return scope_; }
  // For the steady paths, which need nothing else of the group.
  Trees& trees() { return trees_; }

  // What those paths read first: `last_heard_`, and the start of the trees.
  void Prefetch() const {
    for (const std::size_t offset : {0, 64, 128}) PrefetchForWrite(&last_heard_, offset);
  }

  // What they read next. To open a segment, a log reads here and there in all of this.
  void PrefetchStorage(std::uint64_t instance) const {
    trees_.Prefetch(instance);
    if constexpr (Trees::kIsLog) {
      if (!trees_.must_grow()) return;
      for (std::size_t offset = 0; offset < sizeof *this; offset += 64)
        PrefetchForWrite(this, offset);
    }
  }

  // On the shard's count of changes of group.
  std::uint64_t last_heard() const { return last_heard_; }
  void set_last_heard(std::uint64_t count) { last_heard_ = count; }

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
        return trees_.CheckState(event);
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
    const Scope::Summary& old = scope_.Summarise();
    return {{std::nullopt, old.unchecked_at, old.resets + 1, /*exact=*/false}};
  }

  // Not counting this object. All of it can be given up.
  std::size_t bytes() const { return scope_.bytes(); }

  void ShrinkTo(std::size_t target_bytes) {
    while (bytes() > target_bytes) {
      const Part part = scope_.LargestPart();
      if (part == Part::kLeaders) {
        answers_->leaders.ForgetOldest();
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
      summary.votes_horizon = answers_->votes.horizon();
    }
    return summary;
  }

  // For a new object.
  void Resume(const Summary& summary) {
    scope_.Resume(summary.scope);
    trees_.Resume(summary.trees);
    if (summary.leaders_horizon) answers().leaders.RaiseHorizon(*summary.leaders_horizon);
    if (summary.votes_horizon) answers().votes.RaiseHorizon(*summary.votes_horizon);
  }

  void Recite(Recital& recital, bool idle) const {
    using enum Fact::Kind;
    const Scope::Summary& known = scope_.Summarise();
    recital.Begin(id());
    recital.State(kGroup, Event(),
                  {known.resets, known.exact, known.unchecked_at.has_value(), idle});
    if (known.base)
      recital.State(kBase, Event::Base(known.base->round).InInstance(known.base->instance));
    trees_.Recite(recital);
    if (answers_ == nullptr) return;
    const auto vote_of = [](const VoteKey& key, const Claim& claim) {
      const auto [instance, round, source] = key;
      return Event::Vote(round, claim.value)
          .InInstance(instance)
          .From(source)
          .At(claim.origin.position);
    };
    for (const auto& [term, claim] : answers_->leaders.all())
      recital.State(kLead, claim.ToEvent(term));
    for (const auto& [key, claim] : answers_->votes.all())
      recital.State(kVote, vote_of(key, claim));
    if (const auto& term = answers_->leaders.horizon())
      recital.State(kLeadHorizon, Event::Base(*term));
    if (const auto& key = answers_->votes.horizon())
      recital.State(kVoteHorizon, vote_of(*key, kNoClaim));
  }

  // Several shards may each have recited a part of the group. False for a fact that is not known.
  bool Recall(const Fact& fact) {
    const Event& event = fact.event;
    switch (fact.kind) {
      case Fact::Kind::kGroup:
        scope_.Recall(static_cast<std::uint32_t>(fact.numbers[0]), fact.numbers[1] != 0,
                      fact.numbers[2] != 0);
        return true;
      case Fact::Kind::kBase:
        RaiseBase({event.instance, event.round});
        return true;
      case Fact::Kind::kLead:
        answers().leaders.Recall(event.round, Claim::Of(event));
        return true;
      case Fact::Kind::kVote:
        answers().votes.Recall(KeyOf(event), Claim::Of(event));
        return true;
      case Fact::Kind::kLeadHorizon:
        answers().leaders.RaiseHorizon(event.round);
        return true;
      case Fact::Kind::kVoteHorizon:
        answers().votes.RaiseHorizon(KeyOf(event));
        return true;
      default:
        return trees_.Recall(fact);
    }
  }
  void FinishRecall() { trees_.FinishRecall(); }

 private:
  static VoteKey KeyOf(const Event& vote) {
    return {Trees::kIsLog ? 0 : vote.instance, vote.round, SourceId{vote.source}};
  }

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
    if constexpr (Trees::kIsLog) trees_.NoteBase();
  }

  void CheckLead(const Event& lead) {
    const Claim* const first = answers().leaders.Record(lead.round, Claim::Of(lead));
    if (first == nullptr) {
      scope_.NoteUnchecked();
    } else if (first->origin.source != lead.source) {
      scope_.Prove(Rule::kTwoLeaders, lead, {first->ToEvent(lead.round), lead});
    }
  }

  void CheckSnapshot(const Event& snapshot) {
    RaiseBase({snapshot.instance, Trees::kIsLog ? snapshot.round : kLastRound});
    if constexpr (Trees::kIsLog) {
      Event apply = snapshot;
      apply.has_value = false;  // The digest is of the state, not of the entry.
      trees_.Check(apply);
    }
    if (snapshot.has_value) trees_.CheckState(snapshot);
  }

  void CheckVote(const Event& vote) {
    const Claim* const first = answers().votes.Record(KeyOf(vote), Claim::Of(vote));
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
  std::uint64_t last_heard_ = 0;
  Trees trees_;
  Owned<Answers> answers_;  // Null until the first lead or vote.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_GROUP_H_
