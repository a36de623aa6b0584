// `short-quorum` and `unsafe-change`. Each needs nothing but the one event.

#ifndef QTREE_CHECK_RULES_QUORUMS_H_
#define QTREE_CHECK_RULES_QUORUMS_H_

#include "base/model.h"
#include "check/account/scope.h"

namespace qtree::internal {

inline void CheckQuorum(const Event& quorum, Scope& scope) {
  const QuorumCount count = quorum.count();
  if (count.heard < NeedsOf(count, scope.settings().protocol)) {
    scope.Prove(Rule::kShortQuorum, quorum, {quorum});
  }
}

// For the steady loops, which may be given any event of that kind.
inline bool IsFullQuorum(const Event& quorum, Protocol protocol) {
  const QuorumCount count = quorum.count();
  return quorum.source != 0 && quorum.has_value && count.heard <= count.voters &&
         count.heard >= NeedsOf(count, protocol);
}

inline void CheckChange(const Event& members, Scope& scope) {
  if (members.change().flaw != VoterChange::Flaw::kNone) {
    scope.Prove(Rule::kUnsafeChange, members, {members});
  }
}

}  // namespace qtree::internal

#endif  // QTREE_CHECK_RULES_QUORUMS_H_
