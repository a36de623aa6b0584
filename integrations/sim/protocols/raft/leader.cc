// Proposing, replicating and committing.

#include <algorithm>

#include "sim/protocols/raft/node.h"

namespace qtree::sim::raft {

void Node::BecomeLeader() {
  role_ = Role::kLeader;
  raft_.Elected(disk_.term);
  host_.RecordLeading({disk_.term});
  next_.fill(log().last().index + 1);
  if (!Has(kStaleMatchIndex)) matched_.fill(0);
  Acknowledge(host_.id(), log().last());
}

void Node::Lead() {
  Random& random = host_.random();
  for (int requests = settings_.load.DrawRequests(host_); requests > 0; --requests) {
    // A client's request waits in a queue, and leadership may end meanwhile.
    host_.After(random.Below(10), [this] {
      if (role_ == Role::kLeader || Has(kDeposedLeaderAppends)) Propose(members());
    });
  }
  const NodeId chosen = random.Below(host_.nodes());
  if (settings_.changes_members && random.Percent(25)) ChangeMembership(chosen);
  if (settings_.transfers_leadership && random.Percent(15) && chosen != host_.id() &&
      members().HasVoter(chosen)) {
    Send(chosen, {disk_.term, TakeOver{}});
  }
  for (NodeId peer = 0; peer < host_.nodes(); ++peer) Replicate(peer);
}

void Node::Propose(Members next) {
  Store({{disk_.term, log().last().index + 1}, host_.NewCommand(), next});
  Acknowledge(host_.id(), log().last());
}

// A stranger joins as a learner, a learner is promoted, and a voter leaves.
void Node::ChangeMembership(NodeId node) {
  // No earlier change may still be open, whether this leader's or a rival's.
  if (!log().Holds({disk_.term, commit_}) || log()[commit_].members != members()) return;
  Members next = members();
  const unsigned bit = 1U << node;
  if (next.Includes(node)) next.voters ^= bit;
  if (!members().HasVoter(node)) next.learners ^= bit;
  if (next.voter_count() < 2) return;
  host_.Record(Stat::kMembershipChanges);
  Propose(next);
}

void Node::Replicate(NodeId peer) {
  if (peer == host_.id() || !members().Includes(peer)) return;
  const Index previous = next_[peer] - 1;
  if (previous < log().base().index) {
    return Send(peer, {disk_.term, InstallSnapshot{log().snapshot()}});
  }
  Send(peer, {disk_.term, Append{log()[previous],
                                 log().After(previous, settings_.entries_per_message), commit_}});
}

void Node::On(NodeId follower, Matched matched) {
  if (role_ != Role::kLeader) return;
  const Index index = std::min(matched.index, log().last().index);
  matched_[follower] = std::max(matched_[follower], index);
  AdvanceCommit();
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
    // An entry of an older term can be overwritten however many copies it has.
    if (log()[index].term != disk_.term && !Has(kOldTermCommit)) return;
    Votes copies;
    for (NodeId node = 0; node < host_.nodes(); ++node) {
      if (members().HasVoter(node) && matched_[node] >= index) copies.Add(node);
    }
    if (!Reach(copies, MajorityOfVoters() - settings_.quorum_shift)) continue;
    raft_.Committed(log()[index].term, index);
    if (!log()[index].members.Includes(host_.id())) role_ = Role::kFollower;  // It removed itself.
    return CommitUpTo(index);
  }
}

}  // namespace qtree::sim::raft
