// The verified votes of a chain's recent heights, from all of a run's homes.
//
// It verifies a vote once, keeps what a proof needs, and decides when the checker is told. The
// checker convicts whoever precommits a committed block and prevotes another in the next round, but
// CometBFT may have released that lock; see NoRelease. So a prevote for a block after round 0 is
// held back until it is known to break no lock, or its signer is known to be faulty. Its quorum is
// reported regardless, so no fork is hidden.

#ifndef QTREE_INTEGRATIONS_COMETBFT_LEDGER_H_
#define QTREE_INTEGRATIONS_COMETBFT_LEDGER_H_

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "cometbft/genesis.h"
#include "cometbft/proof.h"
#include "cometbft/vote.h"
#include "formats/input.h"

namespace qtree::cometbft {

class Ledger {
 public:
  // About 10 MiB: a hundred heights of 150 validators.
  static constexpr std::size_t kMaxVotes = 32'768;
  static constexpr std::size_t kMaxProofs = 4'096;
  static constexpr std::ptrdiff_t kMaxProofsPerValidator = 8;  // Of each rule.

  // Gets a vote by the signer at hand, and its earlier one in the same step, or null.
  using Reporter = absl::FunctionRef<void(const Ballot& ballot, const Ballot* rival)>;

  // `proofs` may be null.
  Ledger(Genesis genesis, std::vector<formats::Proof>* proofs, std::size_t max_votes = kMaxVotes)
      : genesis_(std::move(genesis)), max_votes_(max_votes), proofs_(proofs) {}

  [[nodiscard]] const Genesis& genesis() const { return genesis_; }

  // False, with no effect, if the signature is not that of `key`.
  bool Take(const Vote& vote, const PublicKey& key, NoRelease no_release, Reporter report);
  // If this quorum for a block and an earlier one show that a lock was broken, says by whom it may
  // have been. Otherwise, and for any further pair at that height, returns nothing.
  std::string TakeQuorum(const Ballot& ballot);
  // Keeps to `max_votes`. No home is still reading below `height`, so those votes go first. Returns
  // how many others it gave up while holding them back.
  [[nodiscard]] std::uint64_t Trim(std::uint64_t height);

 private:
  // A validator has one vote in each.
  using Slot = std::tuple<std::uint64_t, Address, std::uint64_t, Step>;
  using Key = std::pair<Slot, BlockId>;

  struct Entry {
    Vote vote;
    NoRelease no_release = NoRelease::kUnknown;
    bool reported = false;
  };

  static Slot SlotOf(const Ballot& ballot, const Address& signer) {
    return {ballot.height, signer, ballot.round, ballot.step};
  }

  // Any vote in that slot but `except`, or null.
  Entry* FindIn(const Slot& slot, const Entry* except = nullptr);
  void Review(Entry& entry, const PublicKey& key, Reporter report);
  void Prove(Rule rule, const PublicKey& key, const Vote& first, const Vote& second,
             NoRelease no_release);
  [[nodiscard]] std::string NameSuspects(const Ballot& commit, const Ballot& later) const;

  Genesis genesis_;
  std::size_t max_votes_;
  std::map<Key, Entry> votes_;
  std::set<Ballot> quorums_;  // Of the heights in `votes_`.
  std::uint64_t suspected_height_ = 0;

  std::vector<formats::Proof>* proofs_;
  std::map<std::pair<Address, Rule>, std::set<Slot>> proved_;
};

}  // namespace qtree::cometbft

#endif  // QTREE_INTEGRATIONS_COMETBFT_LEDGER_H_
