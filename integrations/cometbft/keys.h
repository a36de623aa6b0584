// All that is asked of OpenSSL.

#ifndef QTREE_INTEGRATIONS_COMETBFT_KEYS_H_
#define QTREE_INTEGRATIONS_COMETBFT_KEYS_H_

#include <string>
#include <string_view>

#include "cometbft/vote.h"

namespace qtree::cometbft {

Address AddressOf(const PublicKey& key);

// What a validator signs: a length, and then a CanonicalVote.
std::string SignedBytes(const Vote& vote, std::string_view chain_id);

// Stricter than CometBFT, which also takes some signatures that no signing library makes.
bool IsSignedBy(const Vote& vote, std::string_view chain_id, const PublicKey& key);

}  // namespace qtree::cometbft

#endif  // QTREE_INTEGRATIONS_COMETBFT_KEYS_H_
