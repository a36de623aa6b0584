// The first vote of each source in each round.
//
// A source's votes in one phase come in order, whatever the other sources do. So a busy source has
// a lane for each phase, and a new vote goes on the end of it with no search. The other votes lie
// loose in one map, which is all that a quiet group pays for.

#ifndef QTREE_CHECK_SETS_FIRST_VOTES_H_
#define QTREE_CHECK_SETS_FIRST_VOTES_H_

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <cstdint>
#include <tuple>
#include <utility>
#include <vector>

#include "check/account/claim.h"
#include "check/memory/lazy.h"
#include "check/sets/first_claims.h"

namespace qtree::internal {

// What it shares with FirstClaims means the same.
class FirstVotes {
 public:
  using Key = std::tuple<std::uint64_t, Round, SourceId>;  // It starts with the instance.
  using Visitor = absl::FunctionRef<void(const Key&, const Claim&)>;

  explicit FirstVotes(Meter& meter);

  const Claim& Record(const Key& key, const Claim& claim);

  // For the steady loops. These allocate nothing, and take a vote only if it proves nothing. The
  // first finds only the lanes that the second has added to.
  bool TryAppend(const Event& vote) {
    if (shortcut_mask_ == 0) return false;
    const Shortcut& shortcut = ShortcutFor(vote);
    return shortcut.phase == vote.round.minor && shortcut.source == vote.source &&
           shortcut.votes->TryAppend({vote.instance, vote.round.major}, Claim::Of(vote));
  }
  bool Take(const Event& vote);

  [[nodiscard]] Key ForgetOldest();

  bool empty() const { return lanes_.empty() && loose_.empty(); }
  Key highest() const;

  // The two keys differ only in their sources.
  void AllBetween(const Key& first, const Key& last,
                  absl::FunctionRef<bool(const Key&, const Claim&)> visit) const;
  // The highest `count`, and the highest of each lane.
  void ForEachNewest(std::size_t count, Visitor visit) const;
  void ForEach(Visitor visit) const;

 private:
  // Some calls look at every lane.
  static constexpr std::size_t kMaxLanes = 1024;
  // A lane opens once the votes take this much for each, so lanes are a small part of the whole.
  static constexpr std::size_t kBytesPerLane = 2048;

  using Owner = std::pair<std::uint64_t, SourceId>;  // A round's second half is its phase.

  // It is never empty, and none of its owner's loose votes is above its highest.
  struct Lane {
    Key KeyAt(Round step) const { return {step.major, {step.minor, owner.first}, owner.second}; }

    Owner owner;
    Lazy<FirstClaims<Round>> votes;  // By instance, and the first half of the round.
  };

  struct Shortcut {
    std::uint64_t phase = 0;
    SourceId source = kMaxSourceId + 1;
    FirstClaims<Round>* votes = nullptr;
  };

  static Owner OwnerOf(const Key& key) { return {std::get<1>(key).minor, std::get<2>(key)}; }
  static Round StepOf(const Key& key) { return {std::get<0>(key), std::get<1>(key).major}; }

  // Consecutive sources with up to five phases each have one to themselves.
  Shortcut& ShortcutFor(const Event& vote) {
    return shortcuts_[(vote.round.minor + 5 * std::uint64_t{vote.source}) & shortcut_mask_];
  }
  const Lane* FindLane(Owner owner) const;
  bool DeservesLane(const Key& key) const;
  const Lane& OpenLane(Owner owner);

  std::size_t shortcut_mask_ = 0;
  std::vector<Shortcut, Metered<Shortcut>> shortcuts_;
  std::vector<Lane, Metered<Lane>> lanes_;  // By owner.
  Map<Key, Claim> loose_;
};

}  // namespace qtree::internal

#endif  // QTREE_CHECK_SETS_FIRST_VOTES_H_
