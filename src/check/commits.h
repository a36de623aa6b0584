// The committed rounds of a tree, in order. The newest answers most questions without a search.

#ifndef QTREE_CHECK_COMMITS_H_
#define QTREE_CHECK_COMMITS_H_

#include <optional>

#include "check/claim.h"
#include "check/meter.h"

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
      if (newest_.round != kRoot) older_.insert(older_.end(), {newest_.round, newest_.claim});
      newest_ = {round, claim};
    }
  }

  // For a later commit in the same major round that makes the newest one redundant.
  void ReplaceNewest(std::uint64_t minor, const Claim& claim) {
    newest_.round.minor = minor;
    newest_.claim = claim;
  }

  // The lowest commit in the open interval.
  std::optional<Commit> Between(Round low, Round high) const {
    if (newest_.round <= low) return std::nullopt;
    return Before(older_.upper_bound(low), high, /*inclusive=*/false);
  }

  // The lowest commit in the closed interval. `first` is not the root.
  std::optional<Commit> Within(Round first, Round last) const {
    if (newest_.round < first) return std::nullopt;
    if (second_newest() < first) return Before(older_.end(), last, /*inclusive=*/true);
    return Before(older_.lower_bound(first), last, /*inclusive=*/true);
  }

  std::optional<Commit> HighestIn(std::uint64_t major) const {
    Commit commit = newest_;
    if (commit.round.major > major) {
      const auto above = older_.upper_bound({major, UINT64_MAX});
      if (above == older_.begin()) return std::nullopt;
      commit = {std::prev(above)->first, std::prev(above)->second};
    }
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

  // Returns the highest commit dropped. The newest always stays.
  std::optional<Commit> ForgetThrough(Round round) {
    std::optional<Commit> highest;
    while (!older_.empty() && older_.begin()->first <= round) {
      highest = {older_.begin()->first, older_.begin()->second};
      older_.erase(older_.begin());
    }
    return highest;
  }

  template <typename Visit>
  void ForEach(Visit visit) const {
    for (const auto& [round, claim] : older_) visit(Commit{round, claim});
    if (newest_.claim.present()) visit(newest_);
  }

  void Prefetch() const { older_.Prefetch(); }
  const Commit& newest() const { return newest_; }
  Round lowest_forgettable() const { return older_.empty() ? kLastRound : older_.begin()->first; }

 private:
  Round second_newest() const { return older_.empty() ? kRoot : older_.rbegin()->first; }
  std::optional<Commit> Before(Map<Round, Claim>::const_iterator candidate, Round limit,
                               bool inclusive) const {
    const Commit commit =
        candidate == older_.end() ? newest_ : Commit{candidate->first, candidate->second};
    if (commit.round < limit || (inclusive && commit.round == limit)) return commit;
    return std::nullopt;
  }

  Commit newest_;
  Map<Round, Claim> older_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_COMMITS_H_
