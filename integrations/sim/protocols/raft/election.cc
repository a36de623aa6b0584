// Pre-votes and votes, asked for and given.

#include "sim/protocols/raft/node.h"

namespace qtree::sim::raft {

void Node::Stand(Role role) {
  const NodeId self = host_.id();
  if (!(Has(kLearnerElected) ? members().Includes(self) : members().HasVoter(self))) return;
  if (role == Role::kCandidate) {
    EnterTerm(disk_.term + 1);
    VoteFor(self, log().last());
  }
  role_ = role;
  votes_ = {};
  ResetTimeout();
  Canvass();
  CountVote(self);
}

void Node::VoteFor(NodeId candidate, Position own_last) {
  disk_.voted_for = candidate;
  raft_.Voted(disk_.term, candidate + 1, own_last.term,
              own_last.index);  // As sources are numbered.
}

void Node::Canvass() {
  for (NodeId peer = 0; peer < host_.nodes(); ++peer) {
    if (peer == host_.id() || !members().HasVoter(peer)) continue;
    if (role_ == Role::kPreCandidate) Send(peer, {disk_.term, RequestPreVote{log().last()}});
    if (role_ == Role::kCandidate) Send(peer, {disk_.term, RequestVote{log().last()}});
  }
}

void Node::CountVote(NodeId voter) {
  votes_.Add(voter);
  if (!Reach(votes_, MajorityOfVoters() + settings_.quorum_shift)) return;
  if (role_ == Role::kCandidate) return BecomeLeader();
  host_.Record(Stat::kPreVotesWon);
  Stand(Role::kCandidate);
}

Position Node::OwnLastAsVoter() const {
  if (Has(kAckAfterVote)) return disk_.log->last();
  if (Has(kCompactedTermZero) && log().empty()) return {0, log().last().index};
  return log().last();
}

bool Node::IsUpToDate(Position candidate) const {
  const Position own = OwnLastAsVoter();
  return Has(kLongestLogWins) ? candidate.index >= own.index : candidate >= own;
}

// A pre-vote binds no one, so it is neither stored nor reported.
void Node::On(NodeId candidate, const RequestPreVote& request) {
  if (role_ == Role::kLeader || host_.now() < leader_trusted_until_) return;
  if (IsUpToDate(request.last)) Send(candidate, {disk_.term, PreVoteGranted{}});
}

void Node::On(NodeId voter, PreVoteGranted) {
  if (role_ == Role::kPreCandidate) CountVote(voter);
}

// The candidate may know of a promotion that this replica does not, so even a learner answers.
void Node::On(NodeId candidate, const RequestVote& request) {
  if (!IsUpToDate(request.last) || disk_.voted_for.value_or(candidate) != candidate) return;
  VoteFor(candidate, OwnLastAsVoter());
  ResetTimeout();
  Send(candidate, {disk_.term, VoteGranted{}});
}

void Node::On(NodeId voter, VoteGranted) {
  if (role_ == Role::kCandidate) CountVote(voter);
}

void Node::On(NodeId /*leader*/, TakeOver) {
  host_.Record(Stat::kTransfers);
  Stand(Role::kCandidate);
}

}  // namespace qtree::sim::raft
