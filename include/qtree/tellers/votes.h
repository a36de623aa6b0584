// Counts again the quorums of a protocol that collects a set of votes: Paxos and its variants, ZAB,
// PBFT, HotStuff and Tendermint.
//
//   qtree::VoteTeller teller(producer, qtree::Protocol::kMultiPaxos);
//   teller.SetVoters(voters);
//   teller.Began(qtree::Poll::OfBallot(qtree::QuorumFor::kLead, 0, ballot));
//   const auto poll = qtree::Poll::OfBallot(qtree::QuorumFor::kCommit, slot, ballot, digest);
//   teller.Heard(poll, acceptor);
//   teller.Decided(poll);
//
// Call it from one thread at a time. It allocates only in SetVoters. It keeps the newest polls,
// within its PollLimits, and reports nothing of one that it has had to forget.

#ifndef QTREE_TELLERS_VOTES_H_
#define QTREE_TELLERS_VOTES_H_

#include <algorithm>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <tuple>
#include <utility>
#include <vector>

#include "qtree/adapters/hotstuff_blocks.h"
#include "qtree/adapters/internal/group_emitter.h"
#include "qtree/adapters/paxos.h"
#include "qtree/event.h"
#include "qtree/internal/refuse.h"
#include "qtree/tellers/sizes.h"

namespace qtree {

struct Voter {
  std::uint64_t id = 0;
  std::uint64_t weight = 1;
};

// What is voted on. Votes count together only if their polls are equal. The makers number rounds
// as the adapters do.
struct Poll {
  // Paxos. Promises are kAdd, or kLead in slot 0 if they cover every slot.
  static constexpr Poll OfBallot(QuorumFor step, std::uint64_t slot, Ballot ballot,
                                 std::uint64_t choice = 0) noexcept {
    return {slot, internal::RoundOfBallot(ballot), step, 0, choice};
  }
  // PBFT and Tendermint, by sequence number or height; HotStuff passes 0. Prepares and prevotes are
  // kAdd, and a change of view is kLead.
  static constexpr Poll OfView(QuorumFor step, std::uint64_t sequence, std::uint64_t view,
                               std::uint64_t choice = 0, std::uint64_t phase = 0) noexcept {
    return {sequence, internal::RoundOfView(view), step, phase, choice};
  }
  // The certificate of a block, beside HotStuffBlockAdapter.
  static constexpr Poll OfBlock(BlockId block) noexcept {
    return {0, internal::RoundOfBlock(block), QuorumFor::kAdd};
  }
  // ZAB. A new epoch is kLead, with a counter of 0.
  static constexpr Poll OfZxid(QuorumFor step, std::uint64_t zxid) noexcept {
    return {0, {zxid >> 32, zxid & UINT32_MAX}, step};
  }

  friend constexpr auto operator<=>(const Poll&, const Poll&) = default;

  std::uint64_t instance = 0;
  Round round = kRoot;
  QuorumFor step = QuorumFor::kAdd;
  std::uint64_t phase = 0;   // Tells apart two polls of one step.
  std::uint64_t choice = 0;  // The value's digest. For a read, the number of its heartbeat.
};

struct PollLimits {
  std::size_t slots = 64;  // Consecutive slots, heights, zxids or HotStuff views in flight.
  std::size_t polls = 8;   // In each of them. As many elections are kept, and as many reads.
};

template <Emitter E>
class VoteTeller {
 public:
  // Throws std::invalid_argument if a limit is 0, or above 65,536.
  VoteTeller(E& emitter, Protocol protocol, std::uint64_t group = 0, PollLimits limits = {})
      : out_(emitter, group), protocol_(protocol), limits_(limits) {
    const auto [least, most] = std::minmax(limits.slots, limits.polls);
    if (least == 0 || most > kMaxLimit) {
      internal::Refuse("a teller's limits must be from 1 to 65,536");
    }
  }

  // Call it at the start and at each change, and then call Began. Throws std::invalid_argument, and
  // changes nothing, if a voter is listed twice, the weights overflow, or quorums need not overlap.
  void SetVoters(std::span<const Voter> voters, QuorumSizes sizes = {}) {
    std::vector<Voter> sorted(voters.begin(), voters.end());
    std::ranges::sort(sorted, {}, &Voter::id);
    if (std::ranges::adjacent_find(sorted, {}, &Voter::id) != sorted.end()) {
      internal::Refuse("a voter is listed twice");
    }
    std::uint64_t total = 0;
    for (const Voter& voter : sorted) {
      if (voter.weight > UINT64_MAX - total) {
        internal::Refuse("the voters' weights add up to more than 64 bits hold");
      }
      total += voter.weight;
    }
    sizes.fast = internal::SafeSizes(protocol_, total, sizes).fast;

    first_.reset();
    voters_.clear();  // So that running out of memory below leaves it silent.
    rows_.resize(limits_.slots + 2);
    tallies_.resize(rows_.size() * limits_.polls);
    has_voted_.resize(tallies_.size() * sorted.size());
    // An open poll may have had the vote of a member that was no voter until now.
    for (std::size_t row = 0; row < rows_.size(); ++row) {
      for (const Tally& tally : TalliesOf(row)) {
        if (!IsForgotten(row, tally.poll)) rows_[row].forgotten = tally.poll;
      }
      rows_[row].size = 0;
    }
    voters_ = std::move(sorted);
    total_ = total;
    sizes_ = sizes;
  }

  // These voters decide this poll and every later one, and the teller has missed no vote in any of
  // them. Until then it reports nothing. A poll is later by its slot and then its round; if this
  // one's slot is 0, by its round alone. Began({}) suits a teller as old as its replica. Only the
  // first call after SetVoters counts.
  void Began(const Poll& poll) {
    if (!first_ && !voters_.empty()) first_ = poll;
  }

  // A vote has arrived, or this replica has cast its own. Call it for each signer of a certificate,
  // for a proposal that stands for its leader's vote, and for votes that are read back from disk.
  void Heard(const Poll& poll, std::uint64_t member) {
    if (voters_.empty()) return;
    Tally* tally = Open(poll);
    const auto voter = std::ranges::lower_bound(voters_, member, {}, &Voter::id);
    if (tally == nullptr || voter == voters_.end() || voter->id != member) return;
    const auto has_voted = VotesOf(*tally) + (voter - voters_.begin());
    if (!*has_voted) tally->heard += voter->weight;
    *has_voted = true;
  }

  // The replica is about to act on its own count of this poll, not on another's word.
  void Decided(const Poll& poll) { Tell(poll, internal::SizeFor(poll.step, sizes_)); }
  // The same, for a fast quorum of Fast Paxos.
  void DecidedFast(const Poll& poll) { Tell(poll, sizes_.fast); }

 private:
  static constexpr std::size_t kMaxLimit = 65'536;

  struct Tally {
    Poll poll;
    std::uint64_t heard = 0;
  };

  // Slots take turns at the rows. The last two are for elections and reads, which outlast slots.
  struct Row {
    std::optional<Poll> forgotten = {};  // Polls up to this one began under other voters.
    std::size_t size = 0;
  };

  [[nodiscard]] std::size_t RowOf(const Poll& poll) const {
    if (poll.step == QuorumFor::kLead) return limits_.slots;
    if (poll.step == QuorumFor::kRead) return limits_.slots + 1;
    if (protocol_ == Protocol::kZab) return (poll.round.major + poll.round.minor) % limits_.slots;
    const bool by_view =
        protocol_ == Protocol::kHotStuff || protocol_ == Protocol::kChainedHotStuff;
    return (by_view ? poll.round.major : poll.instance) % limits_.slots;
  }
  std::span<Tally> TalliesOf(std::size_t row) {
    return std::span(tallies_).subspan(row * limits_.polls, rows_[row].size);
  }
  std::vector<bool>::iterator VotesOf(const Tally& tally) {
    return has_voted_.begin() + (&tally - tallies_.data()) * std::ssize(voters_);
  }

  [[nodiscard]] bool IsForgotten(std::size_t row, const Poll& poll) const {
    return rows_[row].forgotten && poll <= *rows_[row].forgotten;
  }

  // Null if the poll is forgotten.
  Tally* Open(const Poll& poll) {
    const std::size_t row = RowOf(poll);
    if (IsForgotten(row, poll)) return nullptr;
    const std::span tallies = TalliesOf(row);
    const auto found = std::ranges::find(tallies, poll, &Tally::poll);
    if (found != tallies.end()) return &*found;

    Tally* tally = nullptr;
    if (tallies.size() < limits_.polls) {
      tally = &tallies_[row * limits_.polls + rows_[row].size++];
    } else {
      // The lowest makes way. The row stays full of higher polls, so it can never come back.
      tally = &*std::ranges::min_element(tallies, {}, &Tally::poll);
      if (poll < tally->poll) return nullptr;
    }
    *tally = {poll};
    std::fill_n(VotesOf(*tally), voters_.size(), false);
    return tally;
  }

  [[nodiscard]] bool HasBegun(const Poll& poll) const {
    if (!first_) return false;
    if (first_->instance == 0) return poll.round >= first_->round;
    if (poll.step == QuorumFor::kLead) return poll.round > first_->round;  // It has no slot.
    return std::tie(poll.instance, poll.round) >= std::tie(first_->instance, first_->round);
  }

  void Tell(const Poll& poll, std::uint64_t needs) {
    if (!HasBegun(poll)) return;
    if (const Tally* tally = Open(poll)) {
      out_.Emit(Event::Quorum(poll.step, poll.round, {total_, tally->heard, needs}), poll.instance);
    }
  }

  internal::GroupEmitter<E> out_;
  Protocol protocol_;
  PollLimits limits_;
  std::vector<Voter> voters_;  // By id.
  std::uint64_t total_ = 0;
  QuorumSizes sizes_;
  std::optional<Poll> first_;
  std::vector<Row> rows_;
  std::vector<Tally> tallies_;
  std::vector<bool> has_voted_;  // For each tally, for each voter.
};

}  // namespace qtree

#endif  // QTREE_TELLERS_VOTES_H_
