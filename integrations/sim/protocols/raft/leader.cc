// Proposing, replicating and committing.

#include <algorithm>
#include <bit>

#include "sim/protocols/raft/node.h"

namespace qtree::sim::raft {

void Node::BecomeLeader() {
  role_ = Role::kLeader;
  teller_.Elected(disk_.term, log().last().index, commit_);
  teller_.Stored(disk_.term, 0);  // Or its own copy would count before the first write returns.
  raft_.Elected(disk_.term);
  host_.RecordLeading({disk_.term});
  next_.fill(log().last().index + 1);
  for (NodeId node = 0; node < host_.nodes(); ++node) {
    if (Has(kStaleMatchIndex)) presumed_[node] = std::max(presumed_[node], matched_[node]);
    if (Has(kFollowersStartCounted)) presumed_[node] = next_[node];
  }
  matched_.fill(0);
  clients_.BeginLeading();
  Acknowledge(host_.id(), log().last());
}

void Node::Lead() {
  TakeRequests();
  Random& random = host_.random();
  if (settings_.changes_members && random.Percent(25)) ChangeMembership();
  const NodeId chosen = random.Below(host_.nodes());
  if (settings_.extra == Settings::Extra::kTransfers && random.Percent(15) &&
      chosen != host_.id() && members().HasVoter(chosen)) {
    Send(chosen, {disk_.term, TakeOver{}});
  }
  clients_.Heard(host_.id(), clients_.NextBeat());
  for (NodeId peer = 0; peer < host_.nodes(); ++peer) Replicate(peer);
}

void Node::Propose(Value command, Members next) {
  Store({{disk_.term, log().last().index + 1}, command, next});
  Acknowledge(host_.id(), log().last());
}

void Node::Replicate(NodeId peer) {
  if (peer == host_.id() || !members().Includes(peer)) return;
  const Index previous = next_[peer] - 1;
  if (previous < log().base().index) {
    return Send(peer, {disk_.term, InstallSnapshot{log().snapshot()}});
  }
  Send(peer,
       {disk_.term, Append{log()[previous], log().After(previous, settings_.entries_per_message),
                           commit_, clients_.beat()}});
}

void Node::On(NodeId follower, Matched matched) {
  if (role_ != Role::kLeader) return;
  const Index index = std::min(matched.index, log().last().index);
  matched_[follower] = std::max(matched_[follower], index);
  clients_.Heard(follower, matched.beat);
  AdvanceCommit();
  AnswerReads();
  if (index < next_[follower]) return;
  next_[follower] = index + 1;
  if (index < log().last().index) Replicate(follower);
}

void Node::On(NodeId follower, Mismatched mismatched) {
  if (role_ != Role::kLeader || mismatched.retry_from >= next_[follower]) return;
  next_[follower] = mismatched.retry_from;
  Replicate(follower);
}

void Node::AdvanceCommit() {
  for (Index index = log().last().index; index > commit_; --index) {
    if (!IsDecided(index)) continue;
    teller_.Committed(disk_.term, log()[index].term, index);
    raft_.Committed(log()[index].term, index);
    if (!log()[index].members.Includes(host_.id())) role_ = Role::kFollower;  // It removed itself.
    return CommitUpTo(index);
  }
}

bool Node::IsDecided(Index index) const {
  const Votes copies = Votes::Where([&](NodeId node) { return matched_[node] >= index; });
  if (log()[index].term != disk_.term) {
    // An entry of an older term can be overwritten, unless every other voter holds it too.
    if (!Has(kOldTermCommit) || LackingCopies(copies) > 0) return false;
    const unsigned others = (members().voters | members().outgoing) & ~(1U << host_.id());
    return copies.Among(others) == std::popcount(others) || Acts(kOldTermCommit);
  }
  if (Suffice(copies, LackingCopies(copies))) return true;
  const Votes believed =
      Votes::Where([&](NodeId node) { return copies.From(node) || presumed_[node] >= index; });
  return LackingCopies(believed) <= 0 && (Acts(kStaleMatchIndex) || Acts(kFollowersStartCounted));
}

}  // namespace qtree::sim::raft
