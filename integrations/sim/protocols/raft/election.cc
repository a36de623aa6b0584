// Pre-votes and votes, asked for and given.

#include "sim/protocols/raft/node.h"

namespace qtree::sim::raft {

void Node::Stand(Role role) {
  const NodeId self = host_.id();
  if (!(Has(kLearnerElected) ? members().Includes(self) : members().HasVoter(self))) return;
  if (clients_.HonoursLease()) return;
  if (role == Role::kCandidate) {
    EnterTerm(disk_.term + 1);
    VoteFor(self, log().last());
    TellVoters();
    teller_.Campaigned(disk_.term);
  }
  role_ = role;
  votes_ = {};
  ResetTimeout();
  Canvass();
  CountVote(self);
}

void Node::VoteFor(NodeId candidate, Position own_last) {
  disk_.voted_for = candidate;
  voted_since_start_ = true;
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
  const int lacking = LackingVotes();
  if (role_ == Role::kCandidate) {
    const bool is_learner = !members().HasVoter(host_.id());
    if (Suffice(votes_, lacking) || (lacking == 1 && is_learner && Acts(kLearnerElected))) {
      BecomeLeader();
    }
  } else if (lacking <= 0) {
    host_.Record(Stat::kPreVotesWon);
    Stand(Role::kCandidate);
  }
}

Position Node::OwnLastAsVoter() const {
  const Position last = Mistake<Position>(kAckAfterVote, log().last(), disk_.log->last());
  return log().empty() ? Mistake(kCompactedTermZero, last, {0, last.index}) : last;
}

bool Node::IsUpToDate(Position candidate) const {
  const Position own = OwnLastAsVoter();
  return Mistake(kLongestLogWins, candidate >= own, candidate.index >= own.index);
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
  if (!IsUpToDate(request.last) || clients_.HonoursLease()) return;
  const bool is_taken = disk_.voted_for.value_or(candidate) != candidate;
  if (is_taken && (voted_since_start_ || !Acts(kVoteNotPersisted))) return;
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
