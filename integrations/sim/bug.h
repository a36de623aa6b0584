// The mistakes that can be switched on in a replica's logic.

#ifndef QTREE_SIM_BUG_H_
#define QTREE_SIM_BUG_H_

#include <string_view>

namespace qtree::sim {

// Bugs are told apart by address.
struct Bug {
  std::string_view name;
  std::string_view summary;
  // It miscounts a quorum or misjudges a change of voters, which the replica's own events show.
  bool shows_alone = false;
};

inline constexpr Bug kLostDisk = {"lost-disk", "a replica restarts with an empty disk"};
inline constexpr Bug kSmallQuorum = {"small-quorum",
                                     "quorums are one short, so two may not overlap", true};
inline constexpr Bug kVoteCountedTwice = {"vote-counted-twice",
                                          "a repeated message counts as a second vote", true};
inline constexpr Bug kSignerCountedTwice = {
    "signer-counted-twice", "a certificate counts signatures, of which one signer may send two",
    true};

inline constexpr Bug kOlderHeartbeatCounted = {
    "older-heartbeat-counted", "a read is confirmed by answers to a heartbeat sent before it",
    true};
inline constexpr Bug kLeaseOutlivesLeader = {
    "lease-outlives-leader", "a leader trusts its lease for longer than the followers honour it"};
inline constexpr Bug kReplyBeforeCommit = {
    "reply-before-commit", "a leader answers a write with success as soon as it proposes it"};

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
    "silent-main-dropped", "a leader shrinks its quorum instead of calling on the auxiliaries",
    true};
inline constexpr Bug kStopDropped = {
    "stop-dropped", "a new leader treats every stop command in the promises as void"};
inline constexpr Bug kOneQuorumSize = {"one-quorum-size",
                                       "the smaller quorum size is used for both phases", true};
inline constexpr Bug kMajorityFastQuorum = {"majority-fast-quorum",
                                            "a bare majority decides a fast ballot", true};
inline constexpr Bug kCollisionMisread = {
    "collision-misread", "recovery takes the first fast vote, not the most common"};

inline constexpr Bug kOldTermCommit = {
    "old-term-commit", "a leader commits an entry of an older term by counting copies", true};
inline constexpr Bug kStaleEntryApplied = {
    "stale-entry-applied",
    "a follower commits past the entries that it has matched with the leader"};
inline constexpr Bug kUnmatchedAck = {
    "unmatched-ack", "a follower acknowledges its last index, not the last that matched"};
inline constexpr Bug kLongestLogWins = {
    "longest-log-wins", "voters compare the lengths of logs and ignore their terms"};
inline constexpr Bug kVoteNotPersisted = {"vote-not-persisted",
                                          "a restarted replica forgets whom it voted for"};
inline constexpr Bug kCompactedTermZero = {
    "compacted-term-zero", "a voter whose log is fully compacted takes its last term to be 0"};
inline constexpr Bug kStaleMatchIndex = {
    "stale-match-index", "a leader that is elected again keeps its old match indices", true};
inline constexpr Bug kFollowersStartCounted = {
    "followers-start-counted", "a new leader starts each match index at the next index, not at 0",
    true};
inline constexpr Bug kChangesOverlap = {
    "changes-overlap", "a leader changes the voters while its last change is uncommitted", true};
inline constexpr Bug kChangeBeforeCommit = {
    "change-before-commit", "a leader changes the voters before its first commit", true};
inline constexpr Bug kLearnerElected = {
    "learner-elected", "a learner stands for election and counts its own vote", true};
inline constexpr Bug kDeposedLeaderAppends = {
    "deposed-leader-appends", "a deposed leader appends a queued request, in the new term"};
inline constexpr Bug kUnsyncedTailLost = {"unsynced-tail-lost",
                                          "a replica acknowledges entries before they are on disk"};
inline constexpr Bug kAckAfterVote = {
    "ack-after-vote",
    "a voter overlooks a write in flight, then acknowledges it to the old leader"};
inline constexpr Bug kCommittedEntryCut = {
    "committed-entry-cut", "a late or repeated append cuts the log although nothing conflicts"};
inline constexpr Bug kApplySkipped = {
    "apply-skipped", "a replica leaves out the first entry after a snapshot from the leader"};
inline constexpr Bug kApplyDoubled = {
    "apply-doubled", "a restarted replica replays entries that its snapshot already covers"};

inline constexpr Bug kHighestZxidWins = {
    "highest-zxid-wins", "a new leader compares last zxids and ignores the followers' epochs"};
inline constexpr Bug kDeadTailKept = {
    "dead-tail-kept", "a follower syncs by length, and keeps proposals that the new leader lacks"};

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
inline constexpr Bug kParentUnchecked = {
    "parent-unchecked", "a replica votes for a block that does not extend its certificate"};
inline constexpr Bug kValidRoundUnchecked = {
    "valid-round-unchecked",
    "a validator unlocks on the proposer's word, without seeing the polka"};
inline constexpr Bug kSignsTwice = {
    "signs-twice", "a restarted validator forgets what it signed in this round, and signs again"};

}  // namespace qtree::sim

#endif  // QTREE_SIM_BUG_H_
