// Fast Paxos. The leader opens a free slot to any value, and clients send their commands straight
// to the acceptors. If commands collide, the leader recovers the slot in a higher, classic ballot.

#include <algorithm>
#include <map>
#include <optional>
#include <vector>

#include "qtree/adapters/fast_paxos.h"
#include "sim/catalog.h"
#include "sim/protocols/multi_paxos.h"

namespace qtree::sim {
namespace multi_paxos {
namespace {

class FastNode final : public Node {
 public:
  using Node::Node;

 private:
  using Node::On;

  struct OpenSlot {
    Ballot ballot;
    Slot slot;
    Votes voters = {};
    std::map<Value, Votes> votes = {};
  };

  // Any two fast quorums and a majority have an acceptor in common.
  int FastQuorum() const { return (3 * host_.nodes() + 3) / 4; }

  void Serve() override {
    if (!open_ || open_->ballot != ballot_) {
      open_ = {ballot_, next_slot_++};
      ResetTimeout();
    } else if (TimedOut()) {
      return Campaign();
    }
    Send(kEveryone, AcceptAny{ballot_, open_->slot});
  }

  void On(NodeId leader, const AcceptAny& any) override {
    if (!Join(any.ballot)) return;
    invitation_ = any;
    leader_ = leader;
    // Each node has a client beside it.
    if (host_.random().Percent(30)) Send(kEveryone, Request{any.slot, host_.NewCommand()});
  }

  void On(NodeId /*client*/, const Request& request) override {
    if (!invitation_ || invitation_->slot != request.slot) return;
    if (invitation_->ballot != disk_.promised) return;
    const Vote offered = {invitation_->ballot, request.value, /*fast=*/true};
    Vote& vote = disk_.votes.try_emplace(request.slot, offered).first->second;
    if (vote.ballot < offered.ballot) vote = offered;  // The first request in a ballot wins.
    Send(leader_, Accepted{request.slot, vote});
  }

  void On(NodeId from, const Accepted& accepted) override {
    const Vote& vote = accepted.vote;
    if (!vote.fast) return Node::On(from, accepted);
    const Poll poll = Poll::OfBallot(QuorumFor::kCommit, accepted.slot, vote.ballot, vote.value);
    teller_.Heard(poll, from);
    if (!open_ || open_->ballot != vote.ballot || open_->slot != accepted.slot) return;
    open_->voters.Add(from);
    Votes& votes = open_->votes[vote.value];
    votes.Add(from);
    if (Reach(votes, FastQuorum()) || (Reach(votes, Majority()) && Acts(kMajorityFastQuorum))) {
      teller_.DecidedFast(poll);
      fast_paxos_.FastChosen(accepted.slot, vote.ballot, vote.value);
      host_.Record(Stat::kFastCommits);
      Send(kEveryone, Decided{accepted.slot, vote.value});
      open_.reset();
    } else if (role_ == Role::kLeader && Collided()) {
      host_.Record(Stat::kCollisions);
      open_.reset();
      Campaign();
    }
  }

  // Whether no value can reach a fast quorum any more.
  bool Collided() const {
    const int yet_to_vote = host_.nodes() - open_->voters.voters();
    return std::all_of(open_->votes.begin(), open_->votes.end(), [&](const auto& entry) {
      return entry.second.voters() + yet_to_vote < FastQuorum();
    });
  }

  void Recover(Slot slot) override {
    const auto found = highest_votes_.find(slot);
    if (found == highest_votes_.end() || !found->second.front().fast) return Node::Recover(slot);
    const std::vector<Vote>& votes = found->second;
    const Value value = Mistake(kCollisionMisread, MostCommon(votes), votes.front().value);
    fast_paxos_.Recovered(slot, ballot_, value);
    SendAccept(slot, value);
  }

  // A value with a fast quorum has more than half of any majority's votes.
  static Value MostCommon(const std::vector<Vote>& votes) {
    std::map<Value, int> counts;
    Value best = votes.front().value;
    for (const Vote& vote : votes) {
      const int count = ++counts[vote.value];
      if (count > counts[best]) best = vote.value;
    }
    return best;
  }

  FastPaxosAdapter<Host> fast_paxos_{host_};
  std::optional<OpenSlot> open_;
  std::optional<AcceptAny> invitation_;
  NodeId leader_ = 0;
};

}  // namespace
}  // namespace multi_paxos

Layout FastPaxosLayout(Random& random) {
  return {.nodes = random.OneOf({4, 5}), .boot = Boot<multi_paxos::FastNode>()};
}

}  // namespace qtree::sim
