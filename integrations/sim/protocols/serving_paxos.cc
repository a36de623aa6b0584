// Multi-Paxos with clients. The leader answers a write once it has executed it, and a read once it
// has executed a slot of its own and knows that it still leads.

#include <optional>

#include "sim/catalog.h"
#include "sim/clients.h"
#include "sim/protocols/multi_paxos.h"

namespace qtree::sim {
namespace multi_paxos {
namespace {

class ServingNode final : public Node {
 public:
  ServingNode(Host& host, bool uses_leases) : Node(host), clients_(host, uses_leases) {}

  void Tick() override {
    Node::Tick();
    if (role_ != Role::kLeader) return;
    Send(kEveryone, Heartbeat{ballot_, clients_.NextBeat()});
    host_.After(host_.random().Below(10), [this] {
      if (role_ == Role::kLeader && disk_.executed > first_own_slot_) clients_.TakeRead();
      AnswerReads();
    });
  }

 private:
  using Node::On;

  static Poll ReadPoll(Ballot ballot, Beat beat) {
    return Poll::OfBallot(QuorumFor::kRead, 0, ballot, beat);
  }

  void TakeOver() override {
    clients_.BeginLeading();
    Node::TakeOver();
    first_own_slot_ = next_slot_;
  }

  void Serve() override {
    const Slot slot = next_slot_++;
    const Value command = clients_.TakeWrite();
    Propose(slot, command);
    if (Acts(kReplyBeforeCommit)) AnswerWrite(slot, command);
  }

  void On(NodeId from, const Prepare& prepare) override {
    if (!clients_.HonoursLease()) Node::On(from, prepare);
  }

  void On(NodeId leader, const Heartbeat& heartbeat) override {
    if (!Join(heartbeat.ballot)) return;
    clients_.GrantLease();
    Send(leader, Following{heartbeat});
  }

  void On(NodeId from, const Following& following) override {
    const auto [ballot, beat] = following.heartbeat;
    // It followed this ballot all along, so it answers for the earlier rounds too.
    for (Beat each = 1; each <= beat; ++each) teller_.Heard(ReadPoll(ballot, each), from);
    if (ballot != ballot_) return;
    clients_.Heard(from, beat);
    AnswerReads();
  }

  void On(NodeId from, const Decided& decided) override {
    Slot slot = disk_.executed;
    Node::On(from, decided);
    for (; slot < disk_.executed; ++slot) AnswerWrite(slot, disk_.decided[slot]);
  }

  void AnswerWrite(Slot slot, Value command) {
    if (const auto answer = clients_.AnswerWrite(command)) {
      paxos_.Replied(slot, answer->began, answer->ended);
    }
  }

  void AnswerReads() {
    if (role_ != Role::kLeader) return;
    const auto is_quorum = [&](const Votes& votes) { return votes.voters() >= Majority(); };
    while (const auto answer = clients_.AnswerRead(is_quorum)) {
      if (answer->confirmed_by) teller_.Decided(ReadPoll(ballot_, *answer->confirmed_by));
      paxos_.Replied(disk_.executed - 1, answer->began, answer->ended);
    }
  }

  Clients clients_;
  Slot first_own_slot_ = 0;
};

}  // namespace
}  // namespace multi_paxos

Layout MultiPaxosLayout(Random& random) {
  const bool uses_leases = random.Percent(50);
  return {.nodes = random.OneOf({3, 5}), .boot = Boot<multi_paxos::ServingNode>(uses_leases)};
}

}  // namespace qtree::sim
