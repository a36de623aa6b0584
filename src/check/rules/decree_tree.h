// The rules for one instance of a decree protocol, in full generality.

#ifndef QTREE_CHECK_RULES_DECREE_TREE_H_
#define QTREE_CHECK_RULES_DECREE_TREE_H_

#include <array>
#include <cstdint>
#include <optional>

#include "check/account/scope.h"
#include "check/sets/commits.h"
#include "check/sets/skips.h"

namespace qtree::internal {

// A round that has been added, committed, or both.
struct DecreeNode {
  // The add if it has a value, and otherwise a commit that has one.
  const Claim& value() const { return add.has_value() ? add : commit; }

  Round parent;
  Claim add = kNoClaim;
  Claim commit = kNoClaim;
  Tick since = 0;  // Of a commit without its add.
};

struct Child {
  Round round;
  Claim add = kNoClaim;
};

// The children of a round whose add has not come, or came without a value. One child per value
// is enough, and so are two values: the parent's must differ from one of them.
struct Orphans {
  std::array<Child, 3> children;  // One may have no value.
  bool parent_added = false;
  Tick since = 0;
};

// What can still be judged of an instance whose tree is gone. In the first it had one round, added
// on the root and committed. In the second it had a commit between two rounds.
void CheckAgainstPlainInstance(const Event& event, Round committed, Scope& scope);
void CheckAgainstBounds(const Event& event, Round lowest, Round highest, Scope& scope);

class DecreeTree {
 public:
  DecreeTree(Scope& scope, std::uint64_t instance);

  // Takes any valid add, commit or apply of this instance.
  void Check(const Event& event);

  void ForEachObligation(Place first, Place last, ObligationVisitor visit) const;
  // Events from which a new tree would come to know the same.
  void Recite(EventVisitor visit) const;
  bool MayHaveReversal() const;
  // Pairs of a commit and a later add with another value. Only a broken tree
  // has any, and of one with very many rounds this gives only some.
  void ForEachReversal(absl::FunctionRef<void(const Commit& commit, const Event& add)> visit) const;
  // Whether a round from `first` to below `end` was added with this value, or a later one with
  // none.
  bool MayHaveAddOf(std::uint64_t value, Round first, Round end) const;
  // Whether it added another value than the committed one, in one of the first few rounds.
  bool LostProposal(SourceId proposer) const;
  std::optional<std::uint64_t> committed_value() const;
  const Claim& decided() const { return decided_; }  // Committed, or else applied.
  Round newest_commit() const { return commits_.newest().round; }

 private:
  // Enough for property 4: a tree whose commits differ in value is broken already.
  struct UnknownParents {
    std::array<Child, 2> highest;  // The highest such add, and the highest with another value.
    Commit lowest;                 // Of the commits whose value is known.
  };

  void CheckAdd(const Event& add);
  void CheckEdge(const Event& add, const DecreeNode& node);
  bool IsNews(const Event& add, const DecreeNode& node);
  void Adopt(const Event& add);
  void CheckParent(const Event& add);
  void CheckSkip(const Event& add);
  void CheckSkipFromUnknown(const Event& add);
  void CheckAgainstLowestCommit(const Child& child, const Event& cause);
  static Commit ValuedCommit(Round round, const DecreeNode& node);
  void CheckCommit(const Event& commit);
  void CheckApply(const Event& apply);

  void CheckCommittedRound(Round round, const Claim& commit, const Event& cause);
  void CheckCommittedValue(Round round, const DecreeNode& node, const Event& cause);
  void Decide(Round round, const Claim& value, const Event& cause);
  void FindSkipsAfresh();
  void AppendEvidence(Round round, const Claim& value, Witnesses& witnesses) const;

  Obligation CommitObligation(Round round, const DecreeNode& node) const;
  Obligation ParentObligation(Round parent, const Orphans& orphans) const;
  bool same_value_skips() const { return scope_.settings().model == Model::kFastDecree; }

  Scope& scope_;
  std::uint64_t instance_;
  Map<Round, DecreeNode> nodes_;
  Map<Round, Orphans> orphans_;

  // Where same-value skips are allowed, `commits_` has only those whose value is known, and
  // `skips_` only the adds that differ from the decision.
  Commits commits_;
  Skips skips_;
  Owned<UnknownParents> unknown_parents_;  // Null until there is one.

  // The first value committed, or else the first applied. An apply has the root as its round.
  Round decided_round_;
  Claim decided_ = kNoClaim;

  Claim early_apply_ = kNoClaim;
  Tick early_apply_since_ = 0;
  bool has_commit_ = false;
  bool values_differ_ = false;  // Among those committed and applied.
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_RULES_DECREE_TREE_H_
