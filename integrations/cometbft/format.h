// The input format that CometBFT's nodes write.

#ifndef QTREE_INTEGRATIONS_COMETBFT_FORMAT_H_
#define QTREE_INTEGRATIONS_COMETBFT_FORMAT_H_

#include "formats/input.h"

namespace qtree::cometbft {

// "cometbft": a node's home. Its group is a digest of the genesis file. A "line" is a vote, a
// quorum or a block, counted as they are reported.
formats::Format HomeFormat();

}  // namespace qtree::cometbft

#endif  // QTREE_INTEGRATIONS_COMETBFT_FORMAT_H_
