// Tendermint's `broke-lock`: a validator precommits a block that is then committed, and in a later
// round prevotes another block that gets a polka.

#ifndef QTREE_CHECK_RULES_LOCKS_H_
#define QTREE_CHECK_RULES_LOCKS_H_

#include "check/rules/decree_tree.h"
#include "check/rules/one_answer.h"

namespace qtree::internal {

// `cause` is an add, a commit or a vote of the tree's instance, which the others know of already.
inline void CheckLocks(const DecreeTree& tree, const FirstClaims<WhichVote::Key>& votes,
                       const Event& cause, Scope& scope) {
  constexpr std::uint64_t kPrevote = 1;
  constexpr std::uint64_t kPrecommit = 2;
  const bool is_vote = cause.kind() == Kind::kVote;
  // Those for the block of an add or a commit, in a phase of its round.
  const auto for_each_vote = [&](const Event& block, std::uint64_t phase, SourceId first,
                                 SourceId last, EventVisitor visit) {
    const Round round = {block.round.major, phase};
    votes.AllBetween({cause.instance, round, first}, {cause.instance, round, last},
                     [&](const WhichVote::Key& key, const Claim& vote) {
                       if (vote.value == block.value) visit(WhichVote::ToEvent(key, vote));
                       return true;
                     });
  };
  tree.ForEachReversal([&](const Event& commit, const Event& add) {
    if (cause.round.major != commit.round.major && cause.round.major != add.round.major) return;
    const SourceId first = is_vote ? cause.source : 0;
    for_each_vote(
        commit, kPrecommit, first, is_vote ? first : kMaxSourceId, [&](const Event& lock) {
          for_each_vote(add, kPrevote, lock.source, lock.source, [&](const Event& prevote) {
            scope.Prove(Rule::kBrokeLock, cause, {lock, prevote, commit, add});
          });
        });
  });
}

}  // namespace qtree::internal

#endif  // QTREE_CHECK_RULES_LOCKS_H_
