// Raft, ZAB and HotStuff: one tree for the whole group, with free values.
//
// Its plain rounds are in a Window. The rules, in log_tree.cc, see only the rest. log_storage.cc
// moves rounds between the two and gives them up, and log_facts.cc is for checkpoints.

#ifndef QTREE_CHECK_LOG_TREE_H_
#define QTREE_CHECK_LOG_TREE_H_

#include <cstdint>
#include <optional>
#include <span>
#include <utility>

#include "check/census.h"
#include "check/chains.h"
#include "check/claim.h"
#include "check/commits.h"
#include "check/digests.h"
#include "check/facts.h"
#include "check/own_logs.h"
#include "check/positions.h"
#include "check/scope.h"
#include "check/skips.h"
#include "check/window.h"
#include "check/window_intake.h"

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
  static constexpr bool kIsLog = true;

  explicit LogTree(Scope& scope);

  // Checks this group's events for as long as they fit the window. Returns the first event that it
  // left alone, as it does any invalid one.
  const Event* CheckSteady(const Event* event, const Event* end, std::uint64_t group,
                           Stretch& stretch) {
    return window_.TakeAll(event, end, group, stretch);
  }
  // The same for a few, with less to set up. Returns how many it took, which need not be all that
  // fit.
  std::size_t CheckFew(std::span<const Event> events, Stretch& stretch) {
    return window_.Take(events.front(), stretch) ? 1 : 0;
  }
  void Prefetch(std::uint64_t /*instance*/) const { window_.Prefetch(); }
  bool must_grow() const { return window_.is_full(); }
  // What it takes to open a segment, and to fold another.
  void PrefetchForGrowth() const;

  // Takes any valid add, commit or apply, or a snapshot without its value.
  void Check(const Event& event);
  // Takes a valid state, or a snapshot that has a value.
  void CheckState(const Event& state);
  // As for OwnLogs::Check.
  void CheckOwnLog(const Event& event);
  void MarkIndexed();
  void NoteBase() { window_.Stop(); }

  void ForEachObligation(Place first, Place last, ObligationVisitor visit) const;

  // Once a round has two parents or an impossible one, "not on the trunk" has no clear meaning.
  bool CanJudge(const Obligation& obligation) const {
    return !tangled_ || obligation.rule != Rule::kApplyUncommitted;
  }

  // Whether a replica went from one round to another past a third that was decided, or backwards.
  // That is unsafe, but the rules see it only through an add and a commit, which a base may excuse.
  bool HasRivalHistories() const;

  // Frees some of a part that is not empty.
  void Shed(Part part);

  // What is left once everything has been shed.
  struct Summary {
    Round horizon;
    Commit highest_commit;
    std::optional<Positions::Summary> positions;
    std::optional<Round> states_horizon;
    bool horizon_on_trunk;
    bool tangled;
  };
  Summary Summarise() const;
  void Resume(const Summary& summary);

  // For checkpoints. Recall is false for a fact that is not a log's. The events go to Check and
  // CheckState.
  void Recite(Recital& recital) const;
  bool Recall(const Fact& fact);
  void FinishRecall() { recalling_ = false; }

 private:
  // The rules.
  void Judge(const Event& event);
  void CheckAdd(const Event& add);
  void CheckRepeatedAdd(const Event& add, const Chain& chain);
  void CheckEdge(const Event& add);
  Missing& MissingAt(Round round);
  void AwaitParent(const Event& add);
  void Await(const Event& event);
  void SettleMissing(const Event& add);
  void CheckDecision(const Event& event);
  void CheckCommit(const Event& commit);
  void CheckApply(const Event& apply);
  void CheckAfter(const Event& apply);
  void SettleAfters(const Event& add);
  void CheckValue(const Event& event, const Chain* chain);
  void ExtendTrunk(Round round, const Event& cause);
  void JoinTrunk(const Chain& chain, const Event& cause);
  void SettleApplies(Round first, Round last);
  std::optional<Commit> HighestCommitIn(std::uint64_t term);
  Digests& states();
  OwnLogs& own_logs();
  bool Forgotten(Round round) const { return round <= horizon_; }
  void NoteForgottenAncestor(Round round);
  static void Visit(Round round, const Owned<Missing>& missing, ObligationVisitor visit);
  static void Visit(Round round, const Waiter& apply, ObligationVisitor visit);

  // Between the window and the rules.
  bool Absorb(const Event& event);
  Seat FindOrMakeSeat(const Event& event);
  Round FirstKnownAbove(Round round) const;
  void Aim(Segment& segment);
  Round CommitBoundIn(std::uint64_t term) const;
  void Reflect(Seat seat);
  void CatchUp();
  void LeaveWindow();
  void Isolate(Round round);
  void Release(Seat seat);

  // Giving up memory.
  void FoldOldest();
  void Fold(Seat first, Seat last);
  void KeepCommits(Seat first, Seat last, bool all);
  void ForgetOldest();
  void ForgetThrough(Round round, bool on_trunk);
  void AbandonOldest();

  Window window_;
  Scope& scope_;
  // Of the commits in a chain or in the window, only the last of a term has to be here. An add that
  // skips an earlier one is a second add of a round in the chain, or freezes its slot.
  Commits commits_;
  Chains chains_;
  Skips skips_;
  Skips trunk_skips_;
  Map<Round, Claim> values_;  // The first value named for a round whose add has not given one.
  Map<Round, Owned<Missing>> missing_;  // Held by pointer, which halves the height of the map.
  Map<Round, Waiter> applies_;          // Not on the trunk yet.
  // Applies by round and `after`, until the add comes.
  Map<std::pair<Round, Round>, Claim> afters_;
  Positions positions_;
  Owned<OwnLogs> own_logs_;  // Null until a replica speaks of its own log.
  Owned<Digests> states_;    // Null while there are none.
  std::optional<Round> states_horizon_;

  // History up to here is gone. Its highest commit is skipped by any later add that skips another.
  Round horizon_ = kRoot;
  Commit highest_forgotten_;
  Round last_judged_ = kRoot;  // Where a segment may start, for want of a parent.

  bool horizon_on_trunk_ = false;  // If so, a log that has been idle carries on from it in full.
  bool newest_commit_in_window_ = false;
  bool tangled_ = false;
  bool recalling_ = false;  // Events come again, so what they lack has been counted.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_LOG_TREE_H_
