// The mistakes that can be switched on in a replica's logic.

#ifndef QTREE_SIM_BUG_H_
#define QTREE_SIM_BUG_H_

#include <string_view>

namespace qtree::sim {

// Bugs are told apart by address.
struct Bug {
  std::string_view name;
  std::string_view summary;
};

inline constexpr Bug kLostDisk = {"lost-disk", "a replica restarts with an empty disk"};
inline constexpr Bug kSmallQuorum = {"small-quorum",
                                     "quorums are one short, so two may not overlap"};
inline constexpr Bug kVoteCountedTwice = {"vote-counted-twice",
                                          "a repeated message counts as a second vote"};

inline constexpr Bug kPromiseIgnored = {"promise-ignored",
                                        "an acceptor votes in a ballot below its promise"};
inline constexpr Bug kOldestVoteAdopted = {
    "oldest-vote-adopted", "a proposer adopts the lowest vote in the promises, not the highest"};
inline constexpr Bug kOwnValueProposed = {
    "own-value-proposed", "a proposer finds the vote to adopt, then sends its own value"};
inline constexpr Bug kBallotReused = {"ballot-reused",
                                      "a restarted proposer uses its last ballot again"};
inline constexpr Bug kStaleVoteLearned = {
    "stale-vote-learned", "told that a slot is decided, a replica executes its own older vote"};
inline constexpr Bug kAuxiliaryForgets = {
    "auxiliary-forgets", "an auxiliary acceptor discards its votes when it goes idle"};
inline constexpr Bug kSilentMainDropped = {
    "silent-main-dropped", "a leader shrinks its quorum instead of calling on the auxiliaries"};
inline constexpr Bug kStopDropped = {
    "stop-dropped", "a new leader treats every stop command in the promises as void"};
inline constexpr Bug kOneQuorumSize = {"one-quorum-size",
                                       "the smaller quorum size is used for both phases"};
inline constexpr Bug kMajorityFastQuorum = {"majority-fast-quorum",
                                            "a bare majority decides a fast ballot"};
inline constexpr Bug kCollisionMisread = {
    "collision-misread", "recovery takes the first fast vote, not the most common"};

inline constexpr Bug kOldTermCommit = {
    "old-term-commit", "a leader commits an entry of an older term by counting copies"};
inline constexpr Bug kStaleEntryApplied = {
    "stale-entry-applied",
    "a follower commits past the entries that it has matched with the leader"};
inline constexpr Bug kUnmatchedAck = {
    "unmatched-ack", "a follower acknowledges its last index, not the last that matched"};
inline constexpr Bug kLongestLogWins = {
    "longest-log-wins", "voters compare the lengths of logs and ignore their terms"};
inline constexpr Bug kVoteNotPersisted = {"vote-not-persisted",
                                          "a restarted replica forgets whom it voted for"};

inline constexpr Bug kDoubleVote = {"double-vote",
                                    "a replica votes for a second proposal in the same view"};
inline constexpr Bug kNewViewUnchecked = {
    "new-view-unchecked",
    "a backup does not check a proposal against the view-change certificates"};
inline constexpr Bug kLockIgnored = {"lock-ignored",
                                     "a replica votes for a proposal that conflicts with its lock"};
inline constexpr Bug kEarlyCommit = {"early-commit",
                                     "a block is committed on its first certificate"};
inline constexpr Bug kNonConsecutiveCommit = {"non-consecutive-commit",
                                              "a three-chain commits although its views have gaps"};
inline constexpr Bug kValidRoundUnchecked = {
    "valid-round-unchecked",
    "a validator unlocks on the proposer's word, without seeing the polka"};

}  // namespace qtree::sim

#endif  // QTREE_SIM_BUG_H_
