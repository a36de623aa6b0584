#include "cometbft/ledger.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <iterator>

#include "cometbft/keys.h"

namespace qtree::cometbft {

bool Ledger::Take(const Vote& vote, const PublicKey& key, NoRelease no_release, Reporter report) {
  const Ballot& ballot = vote.ballot;
  const Slot slot = SlotOf(ballot, vote.signer);
  auto found = votes_.find({slot, ballot.block});
  if (found == votes_.end() || found->second.vote != vote) {
    if (!IsSignedBy(vote, genesis_.chain_id, key)) return false;
    found = votes_.emplace(Key(slot, ballot.block), Entry{vote}).first;
  }
  Entry& entry = found->second;
  if (entry.no_release == NoRelease::kUnknown) entry.no_release = no_release;

  if (Entry* const rival = FindIn(slot, &entry)) {
    Prove(Rule::kDoubleVote, key, rival->vote, vote, NoRelease::kUnknown);
    if (!std::exchange(rival->reported, true)) report(rival->vote.ballot, nullptr);
    if (!std::exchange(entry.reported, true)) report(ballot, &rival->vote.ballot);
    return true;
  }
  Review(entry, key, report);
  if (ballot.step == Step::kPrecommit) {
    Entry* const next = FindIn({ballot.height, vote.signer, ballot.round + 1, Step::kPrevote});
    if (next != nullptr) Review(*next, key, report);
  }
  return true;
}

Ledger::Entry* Ledger::FindIn(const Slot& slot, const Entry* except) {
  for (auto it = votes_.lower_bound({slot, {}}); it != votes_.end() && it->first.first == slot;
       ++it) {
    if (&it->second != except) return &it->second;
  }
  return nullptr;
}

void Ledger::Review(Entry& entry, const PublicKey& key, Reporter report) {
  const Ballot& ballot = entry.vote.ballot;
  if (ballot.step == Step::kPrevote && ballot.round > 0 && !ballot.block.is_nil()) {
    // If that precommit is not here, another reader may give it to the same checker.
    const Entry* const lock =
        FindIn({ballot.height, entry.vote.signer, ballot.round - 1, Step::kPrecommit});
    const bool breaks_none = lock != nullptr && (lock->vote.ballot.block.is_nil() ||
                                                 lock->vote.ballot.block.hash == ballot.block.hash);
    if (!breaks_none && entry.no_release == NoRelease::kUnknown) return;
    if (!breaks_none && lock != nullptr) {
      Prove(Rule::kBrokeLock, key, lock->vote, entry.vote, entry.no_release);
    }
  }
  if (!std::exchange(entry.reported, true)) report(ballot, nullptr);
}

void Ledger::Prove(Rule rule, const PublicKey& key, const Vote& first, const Vote& second,
                   NoRelease no_release) {
  if (proofs_ == nullptr || proofs_->size() >= kMaxProofs) return;
  std::set<Slot>& slots = proved_[{first.signer, rule}];
  if (std::ssize(slots) < kMaxProofsPerValidator &&
      slots.insert(SlotOf(first.ballot, first.signer)).second) {
    proofs_->push_back(MakeProof(genesis_, rule, key, first, second, no_release));
  }
}

std::string Ledger::TakeQuorum(const Ballot& ballot) {
  if (!quorums_.insert(ballot).second || suspected_height_ == ballot.height) return {};
  for (auto it = quorums_.lower_bound({ballot.height});
       it != quorums_.end() && it->height == ballot.height; ++it) {
    const auto [commit, later] = std::minmax(*it, ballot);
    if (commit.step != Step::kPrecommit || commit.round == later.round ||
        commit.block.hash == later.block.hash) {
      continue;
    }
    suspected_height_ = ballot.height;
    return NameSuspects(commit, later);
  }
  return {};
}

// Those in both quorums hold over a third of the power, so the first quorum that could have
// released a lock has a vote by one of them.
std::string Ledger::NameSuspects(const Ballot& commit, const Ballot& later) const {
  std::set<std::string> names;
  for (auto it = votes_.lower_bound({SlotOf({commit.height}, {}), {}});
       it != votes_.end() && it->second.vote.ballot.height == commit.height; ++it) {
    const Vote& vote = it->second.vote;
    if (vote.ballot == commit && votes_.contains({SlotOf(later, vote.signer), later.block})) {
      names.insert(genesis_.NameOf(vote.signer));
    }
  }
  if (names.empty()) return {};
  return fmt::format(
      "at height {}, at least one of these broke its lock: {}. Each precommitted the block "
      "committed in round {}, and voted for another in round {}. Some may have been released "
      "first, which their own homes would show",
      commit.height, fmt::join(names, ", "), commit.round, later.round);
}

std::uint64_t Ledger::Trim(std::uint64_t height) {
  std::uint64_t lost = 0;
  while (votes_.size() > max_votes_) {
    const std::uint64_t lowest = votes_.begin()->second.vote.ballot.height;
    const std::uint64_t gone =
        lowest < height ? lowest : votes_.rbegin()->second.vote.ballot.height;
    const auto end = votes_.lower_bound({SlotOf({gone + 1}, {}), {}});
    for (auto it = votes_.lower_bound({SlotOf({gone}, {}), {}}); it != end; it = votes_.erase(it)) {
      if (gone >= height && !it->second.reported) ++lost;
    }
    quorums_.erase(quorums_.lower_bound({gone}), quorums_.lower_bound({gone + 1}));
  }
  return lost;
}

}  // namespace qtree::cometbft
