// The rules for Raft and HotStuff: one tree for the whole group, with free values.

#ifndef QTREE_CHECK_LOG_TREE_H_
#define QTREE_CHECK_LOG_TREE_H_

#include <cstdint>

#include "check/chains.h"
#include "check/claim.h"
#include "check/commits.h"
#include "check/scope.h"
#include "check/skips.h"

namespace qtree::internal {

// An event with an open obligation.
struct Waiter {
  Claim claim = kNoClaim;
  Tick since = 0;
};

// A round that has been named, but not added.
struct Missing {
  Waiter commit;
  Waiter child;
  Round child_round;
  bool on_trunk = false;
};

class LogTree {
 public:
  explicit LogTree(Scope& scope);

  // Handles what a stable leader and its followers report, without a search or an allocation.
  // False means that nothing was done. It accepts no invalid event.
  bool TryCheck(const Event& event) {
    Chain* const chain = head_.chain;
    if (chain == nullptr || event.round.major != chain->first.major || event.instance != 0) {
      return false;
    }
    const std::uint64_t offset = chain->OffsetOf(event.round);
    if (event.op == Op::kAdd) {
      if (event.parent != Round{event.round.major, event.round.minor - 1}) return false;
      if (offset == chain->length && offset < head_.add_limit) {
        chain->adds[offset] = Claim::Of(event);
        chain->length = offset + 1;
        return true;
      }
      return offset != 0 && offset < chain->length && !head_.strict &&
             Confirms(event, chain->adds[offset]);
    }
    if (offset >= chain->length || !Confirms(event, chain->adds[offset])) return false;
    if (event.op == Op::kCommit && offset < head_.commit_limit) {
      if (offset >= chain->trunk_length) {
        commits_.ReplaceNewest(event.round.minor, Claim::Of(event));
        chain->trunk_length = offset + 1;
      }
      return true;
    }
    return event.op == Op::kApply && offset < chain->trunk_length;
  }

  // Takes any valid add, commit or apply.
  void Check(const Event& event);

  void ForEachObligation(Place first, Place last, ObligationVisitor visit) const;

  // Once a round has two parents or an impossible one, "not on the trunk" has no clear meaning.
  bool CanJudge(const Obligation& obligation) const {
    return !tangled_ || obligation.rule != Rule::kApplyUncommitted;
  }

  // Frees some of a part that is not empty.
  void Shed(Part part);

 private:
  // The chain being written, and how far TryCheck may go in it before some rule needs a look.
  struct Head {
    Chain* chain = nullptr;
    std::uint64_t add_limit = 0;
    std::uint64_t commit_limit = 0;
    bool strict = false;
  };

  static bool Confirms(const Event& event, const Claim& add) {
    return !event.has_value || (add.has_value() && add.value == event.value);
  }

  void CheckAdd(const Event& add);
  void CheckRepeatedAdd(const Event& add, const Chain& chain);
  void CheckEdge(const Event& add);
  void AwaitParent(const Event& add);
  void SettleMissing(const Event& add);
  void CheckCommit(const Event& commit);
  void CheckApply(const Event& apply);
  void CheckValue(const Event& event, const Chain* chain);

  void ExtendTrunk(Round round, const Event& cause);
  void JoinTrunk(const Chain& chain, const Event& cause);
  void SettleApplies(Round first, Round last);

  void AimHead();
  bool Forgotten(Round round) const { return round <= horizon_; }
  void ForgetOldest();
  void AbandonOldest();
  static void Visit(Round round, const Missing& missing, ObligationVisitor visit);
  static void Visit(Round round, const Waiter& apply, ObligationVisitor visit);

  Head head_;
  // Of the commits in a chain, only the last has to be here. An add that skips an earlier one
  // either skips the last too, or is a second add of a round in the chain.
  Commits commits_;
  Scope& scope_;
  Chains chains_;
  Skips skips_;
  Skips trunk_skips_;
  Map<Round, Claim> values_;  // The first value named for a round whose add has not given one.
  Map<Round, Missing> missing_;
  Map<Round, Waiter> applies_;  // Not on the trunk yet.

  // History up to here is gone. Its highest commit is skipped by any later add that skips another.
  Round horizon_ = kRoot;
  Commit highest_forgotten_;

  bool head_stale_ = false;
  bool tangled_ = false;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_LOG_TREE_H_
