#include "cometbft/history.h"

#include <fmt/format.h>

#include <algorithm>
#include <iterator>
#include <optional>
#include <string>
#include <utility>

#include "formats/text_pages.h"

namespace qtree::cometbft {

bool History::Tally::Add(const Validator& voter, const ValidatorSet& validators) {
  has_voted.resize(validators.members.size());
  const auto index = static_cast<std::size_t>(&voter - validators.members.data());
  if (has_voted[index]) return false;
  has_voted[index] = true;
  const bool was_quorum = validators.IsQuorum(std::exchange(power, power + voter.power));
  return !was_quorum && validators.IsQuorum(power);
}

History::History(std::string_view name, Stores& stores, Ledger& ledger, formats::Feed& feed,
                 formats::TextPages* texts)
    : stores_(stores), ledger_(ledger), feed_(feed), texts_(texts), home_(feed.Source(name, 0)) {
  events_.group = ledger.genesis().Group();
}

History::Height& History::HeightAt(std::uint64_t height) {
  if (const auto found = heights_.find(height);
      found != heights_.end() && found->second.validators) {
    return found->second;
  }
  std::shared_ptr<const ValidatorSet> validators = stores_.ValidatorsAt(height);
  if (!validators && height >= stores_.last_height()) {
    stores_.Refresh();
    validators = stores_.ValidatorsAt(height);
  }
  if (heights_.size() >= kMaxHeights) {
    // Peers choose the heights of their votes, and must not push out the one that is under way.
    heights_.erase(heights_.begin()->first + 1 < log_height_ ? heights_.begin()
                                                             : std::prev(heights_.end()));
  }
  return heights_[height] = {std::move(validators), {}};
}

void History::TakeRecord(const WalRecord& record) {
  switch (record.kind) {
    case WalRecord::Kind::kOther:
      break;
    case WalRecord::Kind::kAtHeight:
      log_height_ = record.height;
      break;
    case WalRecord::Kind::kEndedHeight: {
      // Every log that is empty when the node starts gets a 0, whatever the height.
      const std::uint64_t next = record.height == 0 ? stores_.initial_height() : record.height + 1;
      if (record.height != 0) log_height_ = next;
      if (std::exchange(heard_height_, has_gap_ ? 0 : next) != next) heard_.clear();
      break;
    }
    case WalRecord::Kind::kOwnVote:
    case WalRecord::Kind::kPeerVote:
      TakeLoggedVote(record.vote, record.kind == WalRecord::Kind::kOwnVote);
      break;
    case WalRecord::Kind::kGap:
      has_gap_ = true;
      heard_height_ = 0;
      break;
  }
}

void History::TakeLoggedVote(const Vote& vote, bool is_own) {
  const Ballot& ballot = vote.ballot;
  Height& height = HeightAt(ballot.height);
  if (!height.validators) {
    if (ballot.height == heard_height_) heard_height_ = 0;
    if (ballot.height != log_height_) return;            // The node ignored it too.
    if (ballot.height < stores_.first_height()) return;  // Pruned, which has its own notice.
    return feed_.Note(
        {"no-validators",
         fmt::format("A home's log has votes of height {}, but its state.db lacks that height's "
                     "validators. For a firm verdict, copy a home while its node is stopped.",
                     ballot.height),
         /*inconclusive=*/true});
  }
  const ValidatorSet& validators = *height.validators;
  const Validator* const voter = validators.Find(vote.signer);
  bool unreleased = false;
  if (voter != nullptr && ballot.step == Step::kPrevote && ballot.height == heard_height_) {
    unreleased = is_own && !MayHaveHeardQuorum(ballot.round, validators);
    Hear(vote, *voter, validators);
  }
  if (!Verify(vote, voter, validators, unreleased, is_own) || ballot.block.is_nil()) return;
  if (height.logged.size() >= kMaxTallies && !height.logged.contains(ballot)) {
    return feed_.Note({"vote-flood",
                       fmt::format("Height {} has votes for too many blocks and rounds to count "
                                   "them all, so only its stored commit is sure to be checked.",
                                   ballot.height),
                       /*inconclusive=*/true});
  }
  if (height.logged[ballot].Add(*voter, validators)) ReportQuorum(ballot);
}

void History::Hear(const Vote& vote, const Validator& voter, const ValidatorSet& validators) {
  heard_[vote.ballot.round].Add(voter, validators);
  if (heard_.size() > kMaxTallies) heard_height_ = 0;
}

bool History::MayHaveHeardQuorum(std::uint64_t round, const ValidatorSet& validators) const {
  const auto found = heard_.find(round);
  return found != heard_.end() && validators.IsQuorum(found->second.power);
}

void History::TakeBlock(std::uint64_t height, const StoredBlock& block) {
  TakeStoredVotes(block.evidence);
  TakeStoredVotes(block.last_commit);
  const auto commits_it = [&](const Ballot& quorum) {
    return quorum.height == height && quorum.block == block.id;
  };
  if (std::ranges::none_of(TakeStoredVotes(block.seen_commit), commits_it)) {
    // Reported without its commit, the block could get an honest home blamed for a fork.
    return feed_.Note(
        {"unproven-block",
         fmt::format("A home's block {} has no commit that could be verified, so it was not "
                     "compared. For a firm verdict, every block needs Ed25519 signatures of over "
                     "two thirds of the power, and its validators in state.db.",
                     height),
         /*inconclusive=*/true});
  }
  events_.source = home_;
  ++events_.line;
  adapter_.Finalized(height, ValueOf(block.id));
}

std::set<Ballot> History::TakeStoredVotes(std::span<const Vote> votes) {
  std::set<Ballot> quorums;
  Tallies tallies;
  std::uint64_t height = 0;
  std::shared_ptr<const ValidatorSet> validators;
  for (const Vote& vote : votes) {
    const Ballot& ballot = vote.ballot;
    if (std::exchange(height, ballot.height) != ballot.height) {
      validators = stores_.ValidatorsAt(height);
    }
    if (!validators) continue;
    const Validator* const voter = validators->Find(vote.signer);
    if (Verify(vote, voter, *validators, false, false) && !ballot.block.is_nil() &&
        tallies[ballot].Add(*voter, *validators)) {
      ReportQuorum(ballot);
      quorums.insert(ballot);
    }
  }
  return quorums;
}

bool History::Verify(const Vote& vote, const Validator* voter, const ValidatorSet& validators,
                     bool unreleased_by_own_log, bool is_own) {
  if (voter != nullptr && !voter->key) {
    feed_.Note({"key-type",
                fmt::format("Validator {} has a key that is not Ed25519, so its votes were neither "
                            "counted nor compared. A firm verdict needs Ed25519 keys throughout.",
                            HexOf(voter->address.view())),
                /*inconclusive=*/true});
    return false;
  }
  if (voter != nullptr) {
    NoRelease no_release = unreleased_by_own_log ? NoRelease::kOwnLog : NoRelease::kUnknown;
    if (!validators.IsQuorum(validators.total_power - voter->power)) no_release = NoRelease::kPower;
    const auto report = [&](const Ballot& ballot, const Ballot* rival) {
      ReportVote(vote.signer, ballot, rival);
    };
    if (ledger_.Take(vote, *voter->key, no_release, report)) return true;
  }
  if (is_own) {
    feed_.Note({"foreign-log",
                fmt::format("A node's own vote at height {} is not signed by a validator of this "
                            "chain. For a firm verdict, remove a cs.wal that another chain left.",
                            vote.ballot.height),
                /*inconclusive=*/true});
  } else {
    feed_.Note({"bad-signatures",
                fmt::format("Some votes, the first of height {}, are not signed by a validator of "
                            "their height. Any peer can send those, so they were ignored.",
                            vote.ballot.height)});
  }
  return false;
}

void History::ReportVote(const Address& signer, const Ballot& ballot, const Ballot* rival) {
  events_.source = feed_.Source(ledger_.genesis().NameOf(signer), 0);
  ++events_.line;
  std::optional<std::uint64_t> value;
  if (!ballot.block.is_nil()) {
    value = ValueOf(ballot.block, rival != nullptr ? &rival->block : nullptr);
  }
  if (ballot.step == Step::kPrevote) {
    adapter_.Prevoted(ballot.height, ballot.round, value);
  } else {
    adapter_.Precommitted(ballot.height, ballot.round, value);
  }
}

void History::ReportQuorum(const Ballot& ballot) {
  events_.source = home_;
  ++events_.line;
  const std::uint64_t value = ValueOf(ballot.block);
  // A correct validator precommits only what had a polka, though this home may not have seen it.
  adapter_.PrevoteQuorum(ballot.height, ballot.round, value);
  if (ballot.step == Step::kPrecommit) adapter_.PrecommitQuorum(ballot.height, ballot.round, value);
  if (const std::string suspects = ledger_.TakeQuorum(ballot); !suspects.empty()) {
    feed_.Warn(0, suspects);
  }
}

// A block goes by the start of its hash. Two votes in one step conflict even if only the rest of
// their ids differ.
std::uint64_t History::ValueOf(const BlockId& block, const BlockId* rival) {
  constexpr std::size_t kShownBytes = 8;
  const std::string_view start = block.hash.view().substr(0, kShownBytes);
  std::string text = HexOf(start);
  if (rival != nullptr && rival->hash.view().starts_with(start)) text += " with another id";
  const std::uint64_t value = Digest(text);
  if (texts_ != nullptr) texts_->Add(value, text);
  return value;
}

}  // namespace qtree::cometbft
