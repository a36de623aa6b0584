// The committed rounds of a tree, in order. The newest answers most questions without a search.

#ifndef QTREE_CHECK_SETS_COMMITS_H_
#define QTREE_CHECK_SETS_COMMITS_H_

#include <optional>

#include "check/account/claim.h"
#include "check/account/scope.h"
#include "check/memory/map.h"

namespace qtree::internal {

struct Commit {
  Event ToEvent() const { return claim.ToEvent(round); }

  Round round = kRoot;
  Claim claim = kNoClaim;
};

class Commits {
 public:
  explicit Commits(Meter& meter) : older_(meter) {}

  // Keeps the first claim for a round.
  void Insert(Round round, const Claim& claim) {
    if (round < newest_.round) {
      older_.try_emplace(round, claim);
    } else if (round > newest_.round) {
      if (newest_.round != kRoot) older_.InsertAt(older_.end(), newest_.round, newest_.claim);
      newest_ = {round, claim};
    }
  }

  // For a later commit in the same major round that makes the newest one redundant.
  void ReplaceNewest(std::uint64_t minor, const Claim& claim) {
    newest_.round.minor = minor;
    newest_.claim = claim;
  }

  // The lowest commit in the open interval, or else the highest forgotten one if that is in it.
  std::optional<Commit> Between(Round low, Round high) const {
    if (newest_.round > low) {
      if (const Commit commit = At(older_.upper_bound(low)); commit.round < high) return commit;
    }
    if (low < forgotten_.round && forgotten_.round < high) return forgotten_;
    return std::nullopt;
  }

  // The lowest commit in the closed interval. `first` is not the root.
  std::optional<Commit> Within(Round first, Round last) const {
    if (newest_.round < first) return std::nullopt;
    const bool is_newest = older_.empty() || older_.back().first < first;
    const Commit commit = is_newest ? newest_ : At(older_.lower_bound(first));
    return commit.round <= last ? std::optional(commit) : std::nullopt;
  }

  std::optional<Commit> HighestIn(std::uint64_t major) const {
    Commit commit = newest_;
    if (commit.round.major > major) {
      const auto above = older_.upper_bound({major, UINT64_MAX});
      commit = above == older_.begin() ? Commit{} : At(std::prev(above));
    }
    if (forgotten_.round.major == major && forgotten_.round > commit.round) commit = forgotten_;
    if (commit.round.major == major && commit.claim.present()) return commit;
    return std::nullopt;
  }

  // Drops all but the lowest and the highest commit in the closed interval.
  void Thin(Round first, Round last) {
    const auto begin = older_.lower_bound(first);
    const auto end = older_.upper_bound(last);
    if (begin == end || std::next(begin) == end) return;
    older_.erase(std::next(begin), std::prev(end));
  }

  // The newest always stays. So does the highest of the rest, which any later add skips if it skips
  // another.
  void ForgetThrough(Round round) {
    for (; !older_.empty() && older_.begin()->first <= round; older_.erase(older_.begin())) {
      NoteForgotten(At(older_.begin()));
    }
  }
  void NoteForgotten(const Commit& commit) {
    if (commit.round > forgotten_.round) forgotten_ = commit;
  }

  template <typename Visit>
  void ForEach(Visit visit) const {
    for (const auto& [round, claim] : older_) visit(Commit{round, claim});
    if (newest_.claim.present()) visit(newest_);
  }

  // The highest of each recent term.
  void TellNewest(EventVisitor visit) const {
    Commit commit = newest_;
    for (std::size_t told = 0; told < kRecentTerms && commit.claim.present(); ++told) {
      visit(commit.ToEvent());
      const auto term = older_.lower_bound({commit.round.major, 0});
      commit = term == older_.begin() ? Commit{} : At(std::prev(term));
    }
  }

  void Prefetch() const { older_.Prefetch(); }
  const Commit& newest() const { return newest_; }
  const Commit& highest_forgotten() const { return forgotten_; }
  Round lowest_forgettable() const { return older_.empty() ? kLastRound : older_.begin()->first; }

 private:
  Commit At(Map<Round, Claim>::const_iterator entry) const {
    return entry == older_.end() ? newest_ : Commit{entry->first, entry->second};
  }

  Commit newest_;
  Commit forgotten_;
  Map<Round, Claim> older_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_SETS_COMMITS_H_
