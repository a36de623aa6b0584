// The records of a node's consensus log, data/cs.wal/wal. No I/O.
//
// A record is a CRC-32C and a length, each four bytes and big-endian, and then a TimedWALMessage.

#ifndef QTREE_INTEGRATIONS_COMETBFT_WAL_H_
#define QTREE_INTEGRATIONS_COMETBFT_WAL_H_

#include <cstdint>
#include <string_view>

#include "cometbft/vote.h"
#include "members/frame.h"

namespace qtree::cometbft {

struct WalRecord {
  enum class Kind : std::uint8_t {
    kOther,
    kAtHeight,     // The node is at `height`.
    kEndedHeight,  // It has stored the block at `height`, or 0 at the start of a log.
    kOwnVote,
    kPeerVote,  // Logged before the node checked it.
    kGap,       // Records are missing, for `cause`.
  };

  Kind kind = Kind::kOther;
  std::uint64_t height = 0;
  Vote vote = {};
  std::string_view cause = {};  // A literal.
};

// A node that restarts after a crash may append to a torn record. So bad bytes that have a good
// record after them are passed over, as a kGap. `record` has a meaning only after a kRecord.
members::Frame DecodeWal(std::string_view bytes, WalRecord& record);

}  // namespace qtree::cometbft

#endif  // QTREE_INTEGRATIONS_COMETBFT_WAL_H_
