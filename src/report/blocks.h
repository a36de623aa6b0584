// Tells HotStuffBlockAdapter's rounds from views, in a report that knows only the protocol.

#ifndef QTREE_REPORT_BLOCKS_H_
#define QTREE_REPORT_BLOCKS_H_

#include "base/protocols.h"
#include "qtree/adapters/hotstuff_blocks.h"
#include "qtree/event.h"

namespace qtree::internal {

// Whether the round is a height and a digest. Not for a vote's, whose second half may be a phase.
constexpr bool IsBlock(Protocol protocol, Round round) {
  return IsLog(protocol) && !TraitsOf(protocol).counts_entries && round.minor != 0;
}

// Whether the first half of the event's round is a height.
constexpr bool IsAtHeight(Protocol protocol, const Event& event) {
  return IsBlock(protocol, event.round) &&
         (event.kind() != Kind::kVote || event.round == RoundOfHeight(event.round.major));
}

}  // namespace qtree::internal

#endif  // QTREE_REPORT_BLOCKS_H_
