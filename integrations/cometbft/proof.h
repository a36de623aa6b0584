// A conviction in a form that can be checked without qtree. docs/cometbft.md describes it.

#ifndef QTREE_INTEGRATIONS_COMETBFT_PROOF_H_
#define QTREE_INTEGRATIONS_COMETBFT_PROOF_H_

#include <cstdint>

#include "cometbft/genesis.h"
#include "cometbft/vote.h"
#include "formats/input.h"
#include "qtree/report.h"

namespace qtree::cometbft {

// Why a validator that prevotes against its lock cannot have been released from it.
//
// CometBFT releases a lock on a quorum of prevotes for anything else, even in the round that the
// validator has yet to prevote in. Faulty validators may have shown that quorum to it alone.
enum class NoRelease : std::uint8_t {
  kUnknown,
  kPower,   // The others together are no quorum.
  kOwnLog,  // Its own log has this prevote, and no quorum before it.
};

formats::Proof MakeProof(const Genesis& genesis, Rule rule, const PublicKey& key, const Vote& first,
                         const Vote& second, NoRelease no_release);

}  // namespace qtree::cometbft

#endif  // QTREE_INTEGRATIONS_COMETBFT_PROOF_H_
