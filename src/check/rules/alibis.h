// Signs that an accused replica only did as another's fault made it do, where they break no rule
// themselves. More events never take one away, so the order in which they come does not matter.

#ifndef QTREE_CHECK_RULES_ALIBIS_H_
#define QTREE_CHECK_RULES_ALIBIS_H_

#include <cstdint>

#include "check/account/finding.h"
#include "check/sets/first_claims.h"
#include "check/sets/inheritances.h"

namespace qtree::internal {

inline bool MayGetAlibi(const Finding& finding) {
  const Rule rule = finding.rule;
  if (finding.culprit == 0) return false;
  if (rule == Rule::kStaleReply) return finding.witnesses.events[0].source != finding.culprit;
  return rule == Rule::kApplyUncommitted || rule == Rule::kApplyGap ||
         rule == Rule::kTruncatedCommit || rule == Rule::kForgotAck;
}

// `Trees` is LogTree or DecreeForest.
template <typename Trees>
struct AlibiSearch {
  // Takes a finding that may get one.
  Alibis For(const Finding& finding) const {
    const Event& first = finding.witnesses.events[0];
    const Event& second = finding.witnesses.events[1];
    if (finding.rule == Rule::kStaleReply) return {.early_answer = MayBeEarly(first, second)};
    if constexpr (Trees::kIsLog) {
      if (finding.rule == Rule::kApplyUncommitted || finding.rule == Rule::kApplyGap) {
        const Round applied = first.after().value_or(first.round);
        return {.rival_leader = IsOnRivalTrunk(applied) || WasInherited(applied, second)};
      }
      return {.rival_leader = AnotherLedWithout(first.round.major, first.source),
              .rival_log = second.last() && MayEndRivalLog(*second.last())};
    }
    return {};
  }

  // Whether an answer may have been given before its position was decided.
  bool MayBeEarly(const Event& earlier, const Event& later) const {
    if constexpr (Trees::kIsLog) {
      return trees.TrunkAddThatSkips(earlier.round).has_value();
    } else {
      return trees.LostProposal(earlier.source, earlier.instance) ||
             trees.LostProposal(earlier.source, later.instance) ||
             (nothing_is_missing && AwaitsCommit(earlier.instance) &&
              !AwaitsCommit(later.instance));
    }
  }

  bool AwaitsCommit(std::uint64_t instance) const {
    bool awaits = false;
    trees.ForEachObligation({instance}, {instance, kLastRound}, [&](const Obligation& obligation) {
      awaits |= obligation.rule == Rule::kApplyUncommitted && obligation.place.instance == instance;
    });
    return awaits;
  }

  // One commit leaves it out, and another rests on it, or may through a round's second parent.
  bool IsOnRivalTrunk(Round round) const {
    return trees.TrunkAddThatSkips(round) && (trees.is_tangled() || trees.OnTrunk(round));
  }

  // No entry has term 0. Once a round has two parents, any may stand for one of another branch.
  bool MayEndRivalLog(Round last) const {
    return last.major != 0 && (trees.is_tangled() || trees.AddThatSkips(last));
  }

  // ZAB: a leader began with a history that has this transaction, though the add jumps over both.
  bool WasInherited(Round round, const Event& add) const {
    return add.parent < round &&
           inheritances.AnyIn(round, add.round, [&](Round last, SourceId source) {
             return AnyLeadAfter(last.major,
                                 [&](Round, SourceId leader) { return leader == source; });
           });
  }

  // Raft: the votes of a later leader show a log that lacks a commit of this term.
  bool AnotherLedWithout(std::uint64_t term, SourceId accused) const {
    const auto commit = trees.commits().HighestIn(term);
    return commit && AnyLeadAfter(term, [&](Round led, SourceId leader) {
             return leader != accused &&
                    trees.LowestEndAfter(leader, led.major - 1) < commit->round;
           });
  }

  template <typename Accept>
  bool AnyLeadAfter(std::uint64_t term, Accept accept) const {
    int terms_left = 64;
    bool found = false;
    if (leaders == nullptr || term == UINT64_MAX) return false;
    leaders->AllBetween({term + 1}, kLastRound, [&](Round led, const Claim& lead) {
      found = accept(led, lead.origin.source);
      return !found && --terms_left > 0;
    });
    return found;
  }

  const Trees& trees;
  const FirstClaims<Round>* leaders;  // Null if there are none.
  const Inheritances& inheritances;
  bool nothing_is_missing;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_RULES_ALIBIS_H_
