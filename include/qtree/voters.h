// Sums up a Raft leader's change of voters for Event::Members. RaftTeller does this for you.
//
//   const std::uint64_t before[] = {1, 2, 3};
//   const std::uint64_t after[] = {1, 2, 3, 4};
//   producer.Emit(qtree::Event::Members(round, qtree::JudgeChange(round, {before}, {after})));

#ifndef QTREE_VOTERS_H_
#define QTREE_VOTERS_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "qtree/event.h"

namespace qtree {

inline constexpr std::size_t kMaxVotersInChange = 128;  // In each set.

// Members by any numbers that tell them apart. One that is listed twice counts once.
struct VoterSets {
  std::span<const std::uint64_t> voters;
  std::span<const std::uint64_t> outgoing = {};  // The second set of a joint configuration.
};

// Where the leader stands. Leave it out if changes take effect only once they are applied.
struct LastChange {
  Round previous;   // The entry of the last change of voters.
  Round committed;  // The leader's newest commit.
};

// `round` is the entry of this change. If a side has no voters, or a set has too many, the result
// makes an invalid event.
VoterChange JudgeChange(Round round, VoterSets from, VoterSets to,
                        std::optional<LastChange> last = {});

namespace internal {

// The result is invalid too if memory runs out.
VoterChange TryJudgeChange(Round round, VoterSets from, VoterSets to,
                           std::optional<LastChange> last) noexcept;

}  // namespace internal
}  // namespace qtree

#endif  // QTREE_VOTERS_H_
