// The sizes of a protocol's quorums, and which of them are safe.

#ifndef QTREE_TELLERS_SIZES_H_
#define QTREE_TELLERS_SIZES_H_

#include <algorithm>
#include <cstdint>

#include "qtree/event.h"
#include "qtree/internal/refuse.h"

namespace qtree {

// The weight that each step takes. Zero is the usual: over half, or over two thirds under PBFT,
// HotStuff and Tendermint.
struct QuorumSizes {
  std::uint64_t prepare = 0;  // To lead, or to add.
  std::uint64_t commit = 0;   // To commit, or to confirm a read.
  std::uint64_t fast = 0;     // Fast Paxos. Zero is the least that is safe.
};

namespace internal {

// Fills in the usual sizes. Throws std::invalid_argument unless the quorums must overlap.
constexpr QuorumSizes SafeSizes(Protocol protocol, std::uint64_t total, QuorumSizes sizes) {
  const auto require = [](bool holds, const char* otherwise) {
    if (!holds) Refuse(otherwise);
  };
  using enum Protocol;
  const bool is_byzantine = protocol == kPbft || protocol == kTendermint || protocol == kHotStuff ||
                            protocol == kChainedHotStuff;
  require(total != 0, "there are no voters, or none with any weight");
  const std::uint64_t may_lie = is_byzantine ? (total - 1) / 3 : 0;
  const std::uint64_t usual = is_byzantine ? total - may_lie : total / 2 + 1;
  if (sizes.prepare == 0) sizes.prepare = usual;
  if (sizes.commit == 0) sizes.commit = usual;
  require(std::max({sizes.prepare, sizes.commit, sizes.fast}) <= total,
          "a quorum needs more weight than its voters have");

  const auto overlap = [&](std::uint64_t a, std::uint64_t b) {
    return a > total - b && a - (total - b) > may_lie;
  };
  require(overlap(sizes.prepare, sizes.commit),
          "a quorum that prepares and one that commits need not share a correct voter");
  // A Paxos ballot has one owner. Elsewhere it takes a quorum to rule out a rival.
  if (is_byzantine || protocol == kRaft || protocol == kZab) {
    require(overlap(sizes.prepare, sizes.prepare),
            "two quorums that elect or prepare need not share a correct voter");
  }
  const std::uint64_t least_fast = total - (sizes.prepare - 1) / 2;
  if (sizes.fast == 0) sizes.fast = least_fast;
  require(sizes.fast >= least_fast,
          "two fast quorums and one that prepares need not share a voter");
  return sizes;
}

// A QuorumCount's `needs`.
constexpr std::uint64_t SizeFor(QuorumFor step, const QuorumSizes& sizes) {
  return step == QuorumFor::kLead || step == QuorumFor::kAdd ? sizes.prepare : sizes.commit;
}

}  // namespace internal
}  // namespace qtree

#endif  // QTREE_TELLERS_SIZES_H_
