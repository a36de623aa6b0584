#include "sim/catalog.h"

#include <stdexcept>
#include <string>

namespace qtree::sim {

std::span<const Spec> Catalog() {
  static const std::vector<Spec> catalog = {
      {Protocol::kPaxos,
       PaxosLayout,
       {&kLostDisk, &kVoteCountedTwice, &kPromiseIgnored, &kOldestVoteAdopted, &kOwnValueProposed}},
      {Protocol::kMultiPaxos,
       MultiPaxosLayout,
       {&kLostDisk, &kOldestVoteAdopted, &kBallotReused, &kStaleVoteLearned,
        &kOlderHeartbeatCounted, &kLeaseOutlivesLeader, &kReplyBeforeCommit}},
      {Protocol::kCheapPaxos,
       CheapPaxosLayout,
       {&kLostDisk, &kAuxiliaryForgets, &kSilentMainDropped}},
      {Protocol::kStoppablePaxos,
       StoppablePaxosLayout,
       {&kLostDisk, &kVoteCountedTwice, &kStopDropped}},
      {Protocol::kFlexiblePaxos, FlexiblePaxosLayout, {&kLostDisk, &kSmallQuorum, &kOneQuorumSize}},
      {Protocol::kPbft,
       PbftLayout,
       {&kLostDisk, &kSmallQuorum, &kDoubleVote, &kNewViewUnchecked, &kSignerCountedTwice}},
      {Protocol::kFastPaxos,
       FastPaxosLayout,
       {&kLostDisk, &kMajorityFastQuorum, &kCollisionMisread}},
      {Protocol::kTendermint,
       TendermintLayout,
       {&kLostDisk, &kSmallQuorum, &kLockIgnored, &kValidRoundUnchecked, &kSignsTwice,
        &kSignerCountedTwice}},
      {Protocol::kRaft, RaftLayout, {&kLostDisk,
                                     &kSmallQuorum,
                                     &kVoteCountedTwice,
                                     &kVoteNotPersisted,
                                     &kLongestLogWins,
                                     &kOldTermCommit,
                                     &kStaleEntryApplied,
                                     &kUnmatchedAck,
                                     &kCompactedTermZero,
                                     &kStaleMatchIndex,
                                     &kLearnerElected,
                                     &kDeposedLeaderAppends,
                                     &kUnsyncedTailLost,
                                     &kAckAfterVote,
                                     &kCommittedEntryCut,
                                     &kApplySkipped,
                                     &kApplyDoubled,
                                     &kFollowersStartCounted,
                                     &kOlderHeartbeatCounted,
                                     &kLeaseOutlivesLeader,
                                     &kReplyBeforeCommit,
                                     &kChangesOverlap,
                                     &kChangeBeforeCommit}},
      {Protocol::kHotStuff,
       HotStuffLayout,
       {&kLostDisk, &kSmallQuorum, &kLockIgnored, &kEarlyCommit, &kSignerCountedTwice}},
      {Protocol::kChainedHotStuff,
       ChainedHotStuffLayout,
       {&kSmallQuorum, &kDoubleVote, &kLockIgnored, &kNonConsecutiveCommit, &kSignerCountedTwice}},
      {Protocol::kChainedHotStuff,
       HotStuffHeightsLayout,
       {&kSmallQuorum, &kDoubleVote, &kLockIgnored, &kParentUnchecked},
       "heights"},
      {Protocol::kChainedHotStuff,
       JolteonLayout,
       {&kSmallQuorum, &kDoubleVote, &kNewViewUnchecked, &kParentUnchecked},
       "jolteon"},
      {Protocol::kZab, ZabLayout, {&kSmallQuorum, &kLostDisk, &kHighestZxidWins, &kDeadTailKept}},
  };
  return catalog;
}

std::string NameOf(const Spec& spec) {
  std::string name(Name(spec.protocol));
  return spec.variant.empty() ? name : name.append(" --variant ").append(spec.variant);
}

const Spec& SpecOf(Protocol protocol, std::string_view variant) {
  std::string names;
  for (const Spec& spec : Catalog()) {
    if (spec.protocol == protocol && spec.variant == variant) return spec;
    if (!spec.variant.empty()) names.append(names.empty() ? "" : ", ").append(NameOf(spec));
  }
  throw std::invalid_argument("unknown variant \"" + std::string(variant) + "\" of " +
                              std::string(Name(protocol)) + "; choose from " + names);
}

const Bug& FindBug(const Spec& spec, std::string_view name) {
  std::string names;
  for (const Bug* bug : spec.bugs) {
    if (bug->name == name) return *bug;
    names.append(names.empty() ? "" : ", ").append(bug->name);
  }
  throw std::invalid_argument("unknown bug \"" + std::string(name) + "\" for " + NameOf(spec) +
                              "; choose from " + names);
}

}  // namespace qtree::sim
