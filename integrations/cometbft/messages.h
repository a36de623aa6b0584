// The messages in a node's log and stores, by CometBFT's proto/tendermint. No I/O.
//
// Each throws FileError for malformed bytes. A vote that no node would accept is left out instead,
// since anyone may have sent it.

#ifndef QTREE_INTEGRATIONS_COMETBFT_MESSAGES_H_
#define QTREE_INTEGRATIONS_COMETBFT_MESSAGES_H_

#include <optional>
#include <vector>

#include "cometbft/proto.h"
#include "cometbft/vote.h"

namespace qtree::cometbft {

std::optional<BlockId> ParseBlockId(Proto id);
std::optional<Vote> ParseVote(Proto vote);
// Its precommits, for the block and for nil.
std::vector<Vote> ParseCommit(Proto commit);
// The votes in a block's evidence of misbehaviour, which are of earlier heights.
std::vector<Vote> ParseEvidence(Proto block);
ValidatorSet ParseValidators(Proto set);

}  // namespace qtree::cometbft

#endif  // QTREE_INTEGRATIONS_COMETBFT_MESSAGES_H_
