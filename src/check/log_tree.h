// The rules for Raft, ZAB and HotStuff: one tree for the whole group, with free values.

#ifndef QTREE_CHECK_LOG_TREE_H_
#define QTREE_CHECK_LOG_TREE_H_

#include <cstdint>
#include <optional>
#include <utility>

#include "base/prefetch.h"
#include "check/census.h"
#include "check/chains.h"
#include "check/claim.h"
#include "check/commits.h"
#include "check/own_logs.h"
#include "check/positions.h"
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
  static constexpr bool kIsLog = true;

  explicit LogTree(Scope& scope);

  // Checks what a stable leader and its followers report in this group, without a search or an
  // allocation. Returns the first event that it left alone, as it does any invalid one.
  const Event* CheckSteady(const Event* event, const Event* end, std::uint64_t group,
                           Stretch& stretch);

  // Takes any valid add, commit or apply, or a snapshot without its value.
  void Check(const Event& event);
  // For an event that names a round of the decided log, and is not for Check.
  void CheckPosition(const Event& event);
  // As for OwnLogs::Check.
  void CheckOwnLog(const Event& event);
  void MarkIndexed();

  void ForEachObligation(Place first, Place last, ObligationVisitor visit) const;

  // Once a round has two parents or an impossible one, "not on the trunk" has no clear meaning.
  bool CanJudge(const Obligation& obligation) const {
    return !tangled_ || obligation.rule != Rule::kApplyUncommitted;
  }

  // Frees some of a part that is not empty.
  void Shed(Part part);

  // Whether a replica went from one round to another past a third that was decided, or backwards.
  // That is unsafe, but the rules see it only through an add and a commit, which a base may excuse.
  bool HasRivalHistories() const;

  // What is left once everything has been shed.
  struct Summary {
    Round horizon;
    Commit highest_commit;
    std::optional<Positions::Summary> positions;
    bool horizon_on_trunk;
    bool tangled;
  };
  Summary Summarise() const;
  void Resume(const Summary& summary);

 private:
  // The chain being written, and how far CheckSteady may go in it before some rule needs a look.
  struct Head {
    Chain* chain = nullptr;
    std::uint64_t add_limit = 0;
    std::uint64_t commit_limit = 0;
    // Applies and repeated commits from `quiet_begin` up to `quiet_end` say nothing new.
    std::uint64_t quiet_begin = 0;
    std::uint64_t quiet_end = 0;
    // The first event with either mark of an indexed group needs a look, and the rest do not.
    std::uint64_t instance_mask = UINT64_MAX;
    std::uint64_t unseen_seal = kIndexedSeal.major;
    bool strict = false;
    bool has_new_commit = false;  // Which `positions_` has not heard of.
  };

  static bool Confirms(const Event& event, const Claim& add) {
    return !event.has_value || (add.has_value() && add.value == event.value);
  }

  void CheckAdd(const Event& add);
  void CheckRepeatedAdd(const Event& add, const Chain& chain);
  void CheckEdge(const Event& add);
  Missing& MissingAt(Round round);
  void AwaitParent(const Event& add);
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
  void ExpectMarks();
  void CatchUp();
  void AimHead();
  bool Forgotten(Round round) const { return round <= horizon_; }
  void NoteForgottenAncestor(Round round);
  void ForgetOldest();
  void AbandonOldest();
  static void Visit(Round round, const Owned<Missing>& missing, ObligationVisitor visit);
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
  Map<Round, Owned<Missing>> missing_;  // Held by pointer, which halves the height of the map.
  Map<Round, Waiter> applies_;          // Not on the trunk yet.
  Map<std::pair<Round, Round>, Claim>
      afters_;  // Applies by round and `after`, until the add comes.
  Positions positions_;
  Owned<OwnLogs> own_logs_;  // Null until a replica speaks of its own log.

  // History up to here is gone. Its highest commit is skipped by any later add that skips another.
  Round horizon_ = kRoot;
  Commit highest_forgotten_;

  bool horizon_on_trunk_ = false;  // If so, a log that has been idle carries on from it in full.

  bool head_stale_ = false;
  bool tangled_ = false;
};

// Works on local copies, which stay in registers.
inline const Event* LogTree::CheckSteady(const Event* event, const Event* end, std::uint64_t group,
                                         Stretch& stretch) {
  if (head_.chain == nullptr) return event;
  const Round first = head_.chain->first;
  Claim* const adds = head_.chain->adds;
  std::uint64_t length = head_.chain->length;
  std::uint64_t trunk_length = head_.chain->trunk_length;
  const Event* newest_commit = nullptr;

  std::uint32_t add_bits = Stretch::kNoBits;  // Of the last add to be noted.

  for (; event != end; ++event) {
    PrefetchForRead(event, kEventReadAheadBytes);
    if (event->group != group || (event->instance & head_.instance_mask) != 0 ||
        event->round.major != first.major)
      break;
    const std::uint64_t offset = event->round.minor - first.minor;
    if (offset == length) {
      if (event->parent.major != first.major || event->parent.minor + 1 != event->round.minor ||
          offset >= head_.add_limit)
        break;
      if (Stretch::BitsOf(*event) != add_bits) [[unlikely]] {
        if (event->op != Op::kAdd) break;
        add_bits = Stretch::BitsOf(*event);
        stretch.Note(*event);
      }
      PrefetchForWrite(adds + offset, kColdWriteAheadBytes);
      adds[length++] = Claim::Of(*event);
      continue;
    }
    if (offset > length || !Confirms(*event, adds[offset])) break;
    if (event->op == Op::kAdd) {
      if (offset == 0 || head_.strict || event->parent.major != first.major ||
          event->parent.minor + 1 != event->round.minor)
        break;
      stretch.NoteSource(Stretch::BitsOf(*event));
      continue;
    }
    if (event->parent.major == head_.unseen_seal) break;
    const bool may_commit = event->op == Op::kCommit && offset < head_.commit_limit;
    if (may_commit && offset >= trunk_length) [[likely]] {
      trunk_length = offset + 1;
      newest_commit = event;
      ++stretch.commits;
    } else if ((!may_commit && event->op != Op::kApply) || offset < head_.quiet_begin ||
               offset >= (newest_commit != nullptr ? trunk_length : head_.quiet_end)) {
      break;
    } else {
      stretch.commits += may_commit;
      stretch.applies += !may_commit;
    }
    // A value here confirms that of an add, which has been noted.
    stretch.NoteSource(Stretch::BitsOf(*event));
  }

  head_.chain->length = length;
  if (newest_commit != nullptr) {
    head_.chain->trunk_length = head_.quiet_end = trunk_length;
    head_.has_new_commit = true;
    commits_.ReplaceNewest(newest_commit->round.minor, Claim::Of(*newest_commit));
  }
  return event;
}

}  // namespace qtree::internal

#endif  // QTREE_CHECK_LOG_TREE_H_
