// One consensus cluster, as far as one shard sees it: which rules hear of which events.

#ifndef QTREE_CHECK_GROUP_H_
#define QTREE_CHECK_GROUP_H_

#include <cstddef>
#include <cstdint>

#include "check/account/census.h"
#include "check/attendance.h"
#include "check/rules/alibis.h"
#include "check/rules/convictions.h"
#include "check/rules/locks.h"
#include "check/rules/one_answer.h"
#include "check/rules/quorums.h"
#include "check/rules/replies.h"
#include "check/rules/rule_state.h"
#include "qtree/internal/prefetch.h"

namespace qtree::internal {

// `Trees` is LogTree or DecreeForest.
template <typename Trees>
class Group {
 public:
  Group(const Settings& settings, Tally& tally, Meter& shard_meter, std::uint64_t id,
        const Past& past)
      : scope_(settings, tally, shard_meter, id), rules_(scope_) {
    scope_.past() = past;
    trees().Expect(rules_.template Get<Votes>(), rules_.template Get<Replies>());
  }

  std::uint64_t id() const { return scope_.group(); }
  const Past& past() const { return scope_.past(); }
  // For the steady paths, which need nothing else of the group.
  Trees& trees() { return rules_.template Get<Trees>(); }
  const Trees& trees() const { return rules_.template Get<Trees>(); }

  const auto& rules() const { return rules_; }

  // What those paths read first: `last_heard_`, and the start of the trees.
  void Prefetch() const {
    for (const std::size_t offset : {0, 64, 119}) PrefetchForWrite(&last_heard_, offset);
  }

  // What they read next. True if a log may need more room, for which it reads here and there in all
  // of this.
  bool PrefetchStorage(std::uint64_t instance, std::size_t events) const {
    if (!trees().Prefetch(instance, events)) [[likely]]
      return false;
    PrefetchAllForWrite(this, sizeof *this);
    return true;
  }

  // On the shard's count of changes of group.
  std::uint64_t last_heard() const { return last_heard_; }
  void set_last_heard(std::uint64_t count) { last_heard_ = count; }

  Present& present() { return present_; }

  void NoteUnchecked() { scope_.NoteUnchecked(); }
  bool MeetsPeer(SourceId source) { return scope_.past().MeetsPeer(source); }

  void Check(const Event& given) {
    const Event event = Trees::kIsLog ? given.Indexed(false) : given;
    if constexpr (Trees::kIsLog) {
      if (given.indexed()) trees().MarkIndexed();
    }
    switch (event.kind()) {
      case Kind::kAdd:
      case Kind::kCommit:
        trees().Check(event);
        return CheckLocks(event);
      case Kind::kApply:
        return trees().Check(event);
      case Kind::kBase:
        if (scope_.settings().protocol == Protocol::kZab && event.source != 0)
          rules_.template Get<Inheritances>().Check(event);
        return RaiseBase({event.instance, event.round});
      case Kind::kLead:
        return rules_.template Get<Leaders>().Check(event);
      case Kind::kState:
        return CheckState(event);
      case Kind::kSnapshot:
        return CheckSnapshot(event);
      case Kind::kVote:
        rules_.template Get<Votes>().Check(event);
        if (event.last() && scope_.settings().protocol == Protocol::kRaft) CheckOwnLog(event);
        return CheckLocks(event);
      case Kind::kAck:
      case Kind::kRestart:
      case Kind::kTruncate:
        return CheckOwnLog(event);
      case Kind::kQuorum:
        return CheckQuorum(event, scope_);
      case Kind::kMembers:
        return CheckChange(event, scope_);
      case Kind::kReply:
        return CheckReply(event);
      case Kind::kRetire:
        if constexpr (Trees::kIsLog) trees().Retire(event.source);
        return rules_.template Get<Votes>().Retire(event.source);
      case Kind::kReset:  // The shard deals with these.
      case Kind::kUnknown:
        return;
    }
  }

  const std::optional<Place>& unseen_up_to() const { return scope_.base(); }

  // Those that no base excuses.
  void ForEachObligation(ObligationVisitor visit) const {
    rules_.ForEachObligation(base(), kLastPlace, [&](const Obligation& obligation) {
      if (!scope_.Excuses(obligation.place)) visit(obligation);
    });
  }

  // For the end of an input that is known to be complete.
  void ReportAbsences() {
    if (!past().exact) return;
    ForEachObligation([&](const Obligation& obligation) {
      if (trees().CanJudge(obligation)) scope_.ReportAbsent(obligation);
    });
  }

  // As for Convict. A finding from before a reset convicts nobody else.
  bool Convict(const Finding& finding, bool input_is_complete, CulpritVisitor convict) const {
    const auto is_whole_from = [&](Round round) {
      return input_is_complete && past().exact && !scope_.Excuses({finding.instance, round});
    };
    return finding.resets != past().resets ||
           internal::Convict(finding, trees(), is_whole_from, convict);
  }

  Alibis AlibisOf(const Finding& finding, bool input_is_complete) const {
    return AlibiSearch<Trees>{trees(), rules_.template Get<Leaders>().answers(),
                              rules_.template Get<Inheritances>(), input_is_complete}
        .For(finding);
  }

  // Whether another replica led the commit's term, and its source is known to have led no later
  // one.
  bool IsFollowers(const Event& commit) const {
    const auto* const leaders = rules_.template Get<Leaders>().answers();
    if (!Trees::kIsLog || leaders == nullptr || commit.source == 0) return false;
    int terms_left = 64;
    bool has_leader = false;
    return leaders->AllBetween({commit.round.major}, kLastRound,
                               [&](Round term, const Claim& lead) {
                                 has_leader |= term.major == commit.round.major;
                                 return lead.origin.source != commit.source && --terms_left > 0;
                               }) &&
           has_leader;
  }

  // Before this object goes, what is still absent or in doubt counts as unchecked.
  void Abandon() {
    ForEachObligation([&](const Obligation& obligation) { scope_.Abandon(obligation); });
    if (scope_.tally().TakeRivals(id())) NoteUnchecked();
  }

  // Not counting this object. All of it can be given up.
  std::size_t bytes() const { return scope_.bytes(); }

  // What a group keeps even if it then stays above its target.
  enum class Keeping : bool { kNothing, kWhatIsInFlight };
  void ShrinkTo(std::size_t target_bytes, Keeping keeping) {
    if (bytes() <= target_bytes) return;
    scope_.BeginShedding();
    const std::size_t kept_bytes = keeping == Keeping::kNothing ? 0 : kInFlightBytes;
    while (bytes() > target_bytes && rules_.ShedAbove(kept_bytes)) continue;
    ShowStatesToTrees();
  }

  // All but its past.
  void Recite(Recital recital) const {
    if (const auto& base = scope_.base())
      recital.State(Fact::Kind::kBase, Event::Base(base->round).InInstance(base->instance));
    if (scope_.tally().rivals().contains(id())) recital.State(Fact::Kind::kRivalHistories);
    rules_.Recite(recital);
  }

  // Several shards may each have recited a part of the group. False for a fact that makes no sense.
  bool Recall(const Fact& fact) {
    if (fact.kind == Fact::Kind::kGroup) {
      scope_.past().Recall(fact, scope_.tally().now());
    } else if (fact.kind == Fact::Kind::kBase && fact.event.source == 0) {
      RaiseBase({fact.event.instance, fact.event.round});
    } else if (fact.kind == Fact::Kind::kRivalHistories) {
      scope_.tally().NoteRivals(id());
    } else if (!rules_.Recall(fact)) {
      return false;
    }
    ShowStatesToTrees();
    return true;
  }

 private:
  using Leaders = OneAnswer<WhoLeads>;
  using States = typename Trees::States;

  Place base() const { return scope_.base().value_or(Place{}); }

  void RaiseBase(Place place) {
    if (scope_.Excuses(place)) return;
    rules_.ForEachObligation(base(), place, [&](const Obligation& obligation) {
      scope_.Close(obligation.place, obligation.since);
    });
    scope_.set_base(place);
    if constexpr (Trees::kIsLog) trees().NoteBase();
  }

  void CheckState(const Event& state) {
    if constexpr (Trees::kIsLog) trees().CheckPosition(state);
    rules_.template Get<States>().Check(state);
    ShowStatesToTrees();
  }
  // Their steady loops take the states that prove nothing.
  void ShowStatesToTrees() { trees().ExpectStates(rules_.template Get<States>().answers()); }

  void CheckSnapshot(const Event& snapshot) {
    RaiseBase({snapshot.instance, Trees::kIsLog ? snapshot.round : kLastRound});
    if constexpr (Trees::kIsLog) {
      Event apply = snapshot;
      apply.has_value = false;  // The digest is of the state, not of the entry.
      apply.value = 0;
      trees().Check(apply);
    }
    if (snapshot.has_value) CheckState(snapshot);
  }

  void CheckReply(const Event& reply) {
    if (!IsOrderOnly(reply)) {
      Event apply = Trees::kIsLog ? Event::Reply(reply.round) : Event::Apply(kRoot);
      apply = apply.InGroup(reply.group)
                  .InInstance(reply.instance)
                  .From(reply.source)
                  .At(reply.position);
      if constexpr (Trees::kIsLog) {
        apply.value = Claim::kReplyMark;
        trees().CheckReply(apply);
      } else {
        trees().Check(apply);
      }
    }
    if (reply.has_value) rules_.template Get<Replies>().Check(reply);
  }

  void CheckLocks(const Event& cause) {
    if constexpr (!Trees::kIsLog) {
      const auto* const votes = rules_.template Get<Votes>().answers();
      if (votes == nullptr || scope_.settings().protocol != Protocol::kTendermint) return;
      if (const DecreeTree* const tree = trees().TreeAt(cause.instance))
        internal::CheckLocks(*tree, *votes, cause, scope_);
    }
  }

  void CheckOwnLog(const Event& event) {
    if constexpr (Trees::kIsLog) trees().CheckOwnLog(event);
  }

  Scope scope_;
  Present present_ = {};
  std::uint64_t last_heard_ = 0;
  RuleStates<Trees, Leaders, Votes, States, Replies, Inheritances> rules_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_GROUP_H_
