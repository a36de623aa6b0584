// Tendermint's `broke-lock`: a validator precommits a block that is then committed, and in a later
// round prevotes another block that gets a polka.

#ifndef QTREE_CHECK_RULES_LOCKS_H_
#define QTREE_CHECK_RULES_LOCKS_H_

#include "check/rules/decree_tree.h"
#include "check/rules/one_answer.h"

namespace qtree::internal {

// `cause` is an add, a commit or a vote of the tree's instance, which the others know of already.
inline void CheckLocks(const DecreeTree& tree, const FirstVotes& votes, const Event& cause,
                       Scope& scope) {
  constexpr std::uint64_t kPrevote = 1;
  constexpr std::uint64_t kPrecommit = 2;
  const bool is_vote = cause.kind() == Kind::kVote;
  const SourceId first = is_vote ? cause.source : 0;
  const SourceId last = is_vote ? cause.source : kMaxSourceId;
  const auto for_each_vote = [&](Round round, std::uint64_t block, SourceId from, SourceId to,
                                 EventVisitor visit) {
    votes.AllBetween({cause.instance, round, from}, {cause.instance, round, to},
                     [&](const WhichVote::Key& key, const Claim& vote) {
                       if (vote.value == block) visit(WhichVote::ToEvent(key, vote));
                       return true;
                     });
  };
  tree.ForEachReversal([&](const Commit& commit, const Event& add) {
    if (cause.round.major != commit.round.major && cause.round.major != add.round.major) return;
    const auto check_lock = [&](const Event& lock) {
      for_each_vote({add.round.major, kPrevote}, add.value, lock.source, lock.source,
                    [&](const Event& prevote) {
                      scope.Prove(Rule::kBrokeLock, cause, {lock, prevote, commit.ToEvent(), add});
                    });
    };
    for_each_vote({commit.round.major, kPrecommit}, commit.claim.value, first, last, check_lock);
  });
}

}  // namespace qtree::internal

#endif  // QTREE_CHECK_RULES_LOCKS_H_
