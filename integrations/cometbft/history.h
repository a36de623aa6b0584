// Turns one home's log records and stored blocks into events.
//
// A vote is reported under its signer, and a quorum or a stored block under the home. Quorums are
// counted for each home apart, since the two sides of a fork may have different validators.

#ifndef QTREE_INTEGRATIONS_COMETBFT_HISTORY_H_
#define QTREE_INTEGRATIONS_COMETBFT_HISTORY_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <span>
#include <string_view>
#include <vector>

#include "cometbft/ledger.h"
#include "cometbft/stores.h"
#include "cometbft/vote.h"
#include "cometbft/wal.h"
#include "formats/input.h"
#include "members/event_list.h"
#include "qtree/adapters/tendermint.h"

namespace qtree::cometbft {

// Its methods throw FileError.
class History {
 public:
  // `texts` may be null.
  History(std::string_view name, Stores& stores, Ledger& ledger, formats::Feed& feed,
          formats::TextPages* texts);

  void TakeRecord(const WalRecord& record);
  void TakeBlock(std::uint64_t height, const StoredBlock& block);
  void Deliver() { events_.DeliverTo(feed_); }

  // The height that the node was at, by the records so far.
  [[nodiscard]] std::uint64_t log_height() const { return log_height_; }

 private:
  static constexpr std::size_t kMaxHeights = 8;
  static constexpr std::size_t kMaxTallies = 4'096;  // Of one height.

  struct Tally {
    // True if this one makes it a quorum.
    bool Add(const Validator& voter, const ValidatorSet& validators);

    std::vector<bool> has_voted;
    std::uint64_t power = 0;
  };
  using Tallies = std::map<Ballot, Tally>;

  struct Height {
    std::shared_ptr<const ValidatorSet> validators;  // Null if the store lacks them.
    Tallies logged;
  };

  Height& HeightAt(std::uint64_t height);
  void TakeLoggedVote(const Vote& vote, bool is_own);
  void Hear(const Vote& vote, const Validator& voter, const ValidatorSet& validators);
  [[nodiscard]] bool MayHaveHeardQuorum(std::uint64_t round, const ValidatorSet& validators) const;
  // Returns the quorums among them.
  std::set<Ballot> TakeStoredVotes(std::span<const Vote> votes);
  bool Verify(const Vote& vote, const Validator* voter, const ValidatorSet& validators,
              bool unreleased_by_own_log, bool is_own);

  void ReportVote(const Address& signer, const Ballot& ballot, const Ballot* rival);
  void ReportQuorum(const Ballot& ballot);
  std::uint64_t ValueOf(const BlockId& block, const BlockId* rival = nullptr);

  Stores& stores_;
  Ledger& ledger_;
  formats::Feed& feed_;
  formats::TextPages* texts_;
  SourceId home_;
  members::EventList events_;
  TendermintAdapter<members::EventList> adapter_{events_};

  std::map<std::uint64_t, Height> heights_;  // Those last asked for.
  std::uint64_t log_height_ = 0;

  // What the node itself had received, which may have released its lock: by round, whose prevotes
  // it has logged at `heard_height_`, whatever their block or signature. That is a height whose
  // every record has been read, or else 0.
  std::uint64_t heard_height_ = 0;
  std::map<std::uint64_t, Tally> heard_;
  // After a gap, bytes inside a transaction could have passed for records.
  bool has_gap_ = false;
};

}  // namespace qtree::cometbft

#endif  // QTREE_INTEGRATIONS_COMETBFT_HISTORY_H_
