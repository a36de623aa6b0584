#include "sim/protocols/multi_paxos.h"

#include <algorithm>

#include "sim/catalog.h"

namespace qtree::sim {
namespace multi_paxos {

constexpr std::size_t kMaxSlotsInFlight = 3;

Node::Node(Host& host, std::optional<Quorums> quorums)
    : Replica(host), quorums_(quorums.value_or(Quorums{Majority(), Majority()})) {
  if (Has(kBallotReused)) disk_.next_number = disk_.promised.number;
  if (Has(kOneQuorumSize))
    quorums_.promises = quorums_.votes = std::min(quorums_.promises, quorums_.votes);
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

void Node::Receive(NodeId from, const Message& message) {
  std::visit([&](const auto& body) { On(from, body); }, message);
}

void Node::Campaign() {
  role_ = Role::kCandidate;
  ballot_ = {disk_.next_number++, static_cast<std::uint64_t>(host_.id())};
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
  if (role_ != Role::kCandidate || promise.ballot != ballot_) return;
  if (!promises_.From(from)) {
    for (const auto& [slot, vote] : promise.votes) {
      std::vector<Vote>& kept = highest_votes_[slot];
      if (kept.empty() || vote.ballot == kept.front().ballot) {
        kept.push_back(vote);
      } else if ((vote.ballot > kept.front().ballot) != Has(kOldestVoteAdopted)) {
        kept = {vote};
      }
    }
  }
  promises_.Add(from);
  if (IsQuorum(promises_, quorums_.promises)) TakeOver();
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
  const auto found = in_flight_.find(accepted.slot);
  if (accepted.vote.ballot != ballot_ || found == in_flight_.end()) return;
  Proposal& proposal = found->second;
  proposal.votes.Add(from);
  if (!IsQuorum(proposal.votes, quorums_.votes)) return;
  paxos_.Chosen(accepted.slot, ballot_, proposal.value);
  Send(kEveryone, Decided{accepted.slot, proposal.value});
  in_flight_.erase(found);
}

void Node::On(NodeId /*from*/, const Decided& decided) {
  Value value = decided.value;
  if (Has(kStaleVoteLearned) && disk_.votes.contains(decided.slot)) {
    value = disk_.votes[decided.slot].value;
  }
  if (!disk_.decided.try_emplace(decided.slot, value).second) return;
  paxos_.Learned(decided.slot, value);
  host_.RecordDecision(decided.slot, value);
  for (; disk_.decided.contains(disk_.executed); ++disk_.executed) {
    disk_.state = Mix(disk_.state, disk_.decided[disk_.executed]);
    paxos_.StateHashed(disk_.executed, disk_.state);
  }
}

}  // namespace multi_paxos

Layout MultiPaxosLayout(Random& random) {
  return {.nodes = random.OneOf({3, 5}), .boot = Boot<multi_paxos::Node>()};
}

// Flexible Paxos needs only that a quorum of promises meets every quorum of votes.
Layout FlexiblePaxosLayout(Random& random) {
  constexpr int kNodes = 5;
  const int votes = random.OneOf({2, 2, 4});
  const multi_paxos::Quorums quorums = {.promises = kNodes + 1 - votes, .votes = votes};
  return {.nodes = kNodes, .unequal_quorums = true, .boot = Boot<multi_paxos::Node>(quorums)};
}

}  // namespace qtree::sim
