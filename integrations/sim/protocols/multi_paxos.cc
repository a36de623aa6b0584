#include "sim/protocols/multi_paxos.h"

#include <algorithm>

#include "sim/catalog.h"

namespace qtree::sim {
namespace multi_paxos {

constexpr std::size_t kMaxSlotsInFlight = 3;

Node::Node(Host& host, QuorumSizes sizes)
    : Replica(host),
      teller_(NewTeller(host, Protocol::kMultiPaxos, sizes)),
      promises_needed_(sizes.prepare != 0 ? static_cast<int>(sizes.prepare) : Majority()),
      votes_needed_(sizes.commit != 0 ? static_cast<int>(sizes.commit) : Majority()) {}

void Node::Recount() {
  for (const auto& [slot, value] : disk_.decided) paxos_.Learned(slot, value);
}

void Node::Tick() {
  if (role_ == Role::kLeader) {
    for (const auto& [slot, proposal] : in_flight_) {
      SendToAcceptors(Accept{ballot_, slot, proposal.value}, /*is_retry=*/true);
    }
    if (in_flight_.size() < kMaxSlotsInFlight) Serve();
  } else if (TimedOut()) {
    Campaign();
  } else if (role_ == Role::kCandidate) {
    SendToAcceptors(Prepare{ballot_, next_slot_}, /*is_retry=*/true);
  }
}

void Node::Serve() { Propose(next_slot_++, host_.NewCommand()); }

void Node::Recover(Slot slot) {
  const auto found = highest_votes_.find(slot);
  if (found == highest_votes_.end()) return Propose(slot, kNoop);
  const Vote& vote = found->second.front();
  Propose(slot, vote.value, vote.ballot);
}

void Node::SendToAcceptors(const Message& message, bool /*is_retry*/) { Send(kEveryone, message); }

bool Node::IsQuorum(const Votes& votes, int size) const {
  return Reach(votes, size) ||
         (votes.voters() >= std::min(promises_needed_, votes_needed_) && Acts(kOneQuorumSize));
}

void Node::Receive(NodeId from, const Message& message) {
  std::visit([&](const auto& body) { On(from, body); }, message);
}

void Node::Campaign() {
  role_ = Role::kCandidate;
  const auto self = static_cast<std::uint64_t>(host_.id());
  const bool ran_before_restart =
      ballot_ == Ballot{} && disk_.promised > ballot_ && disk_.promised.node == self;
  ballot_ = ran_before_restart && Acts(kBallotReused) ? disk_.promised
                                                      : Ballot{disk_.next_number++, self};
  next_slot_ = disk_.executed;
  promises_ = {};
  highest_votes_.clear();
  in_flight_.clear();
  SendToAcceptors(Prepare{ballot_, next_slot_}, /*is_retry=*/false);
}

bool Node::Join(Ballot ballot) {
  if (ballot < disk_.promised) return false;
  disk_.promised = ballot;
  disk_.next_number = std::max(disk_.next_number, ballot.number + 1);
  if (ballot > ballot_) role_ = Role::kFollower;
  if (role_ == Role::kFollower) ResetTimeout();
  return true;
}

void Node::On(NodeId from, const Prepare& prepare) {
  if (!Join(prepare.ballot)) return;
  Send(from, Promise{prepare.ballot, {disk_.votes.lower_bound(prepare.first), disk_.votes.end()}});
}

void Node::On(NodeId from, const Promise& promise) {
  const Poll poll = Poll::OfBallot(QuorumFor::kLead, 0, promise.ballot);
  teller_.Heard(poll, from);
  if (role_ != Role::kCandidate || promise.ballot != ballot_) return;
  if (!promises_.From(from)) {
    for (const auto& [slot, vote] : promise.votes) {
      std::vector<Vote>& kept = highest_votes_[slot];
      if (kept.empty() || vote.ballot == kept.front().ballot) {
        kept.push_back(vote);
      } else if ((vote.ballot > kept.front().ballot) != Acts(kOldestVoteAdopted)) {
        kept = {vote};
      }
    }
  }
  promises_.Add(from);
  if (!IsQuorum(promises_, promises_needed_)) return;
  teller_.Decided(poll);
  TakeOver();
}

void Node::TakeOver() {
  role_ = Role::kLeader;
  paxos_.Elected(ballot_);
  host_.RecordLeading({ballot_.number, ballot_.node});
  const Slot end = highest_votes_.empty() ? 0 : highest_votes_.rbegin()->first + 1;
  for (; next_slot_ < end; ++next_slot_) {
    if (!disk_.decided.contains(next_slot_)) Recover(next_slot_);
  }
}

void Node::Propose(Slot slot, Value value, std::optional<Ballot> adopted_from) {
  paxos_.Proposed(slot, ballot_, value, adopted_from);
  SendAccept(slot, value);
}

void Node::SendAccept(Slot slot, Value value) {
  in_flight_[slot] = {value};
  SendToAcceptors(Accept{ballot_, slot, value}, /*is_retry=*/false);
}

void Node::On(NodeId from, const Accept& accept) {
  if (!Join(accept.ballot)) return;
  const Vote vote = {accept.ballot, accept.value};
  disk_.votes[accept.slot] = vote;
  Send(from, Accepted{accept.slot, vote});
}

void Node::On(NodeId from, const Accepted& accepted) {
  const Poll poll = Poll::OfBallot(QuorumFor::kCommit, accepted.slot, accepted.vote.ballot);
  teller_.Heard(poll, from);
  const auto found = in_flight_.find(accepted.slot);
  if (accepted.vote.ballot != ballot_ || found == in_flight_.end()) return;
  Proposal& proposal = found->second;
  proposal.votes.Add(from);
  if (!IsQuorum(proposal.votes, votes_needed_)) return;
  teller_.Decided(poll);
  paxos_.Chosen(accepted.slot, ballot_, proposal.value);
  Send(kEveryone, Decided{accepted.slot, proposal.value});
  in_flight_.erase(found);
}

void Node::On(NodeId /*from*/, const Decided& decided) {
  if (disk_.decided.contains(decided.slot)) return;
  Value value = decided.value;
  if (disk_.votes.contains(decided.slot)) {
    value = Mistake(kStaleVoteLearned, value, disk_.votes[decided.slot].value);
  }
  disk_.decided[decided.slot] = value;
  paxos_.Learned(decided.slot, value);
  host_.RecordDecision(decided.slot, value);
  for (; disk_.decided.contains(disk_.executed); ++disk_.executed) {
    disk_.state = Mix(disk_.state, disk_.decided[disk_.executed]);
    paxos_.StateHashed(disk_.executed, disk_.state);
  }
}

}  // namespace multi_paxos

// Flexible Paxos needs only that a quorum of promises meets every quorum of votes.
Layout FlexiblePaxosLayout(Random& random) {
  constexpr int kNodes = 5;
  const auto votes = random.OneOf<std::uint64_t>({2, 2, 4});
  const QuorumSizes sizes = {.prepare = kNodes + 1 - votes, .commit = votes};
  return {.nodes = kNodes, .unequal_quorums = true, .boot = Boot<multi_paxos::Node>(sizes)};
}

}  // namespace qtree::sim
