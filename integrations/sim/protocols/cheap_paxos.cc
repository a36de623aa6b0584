// Cheap Paxos. A bare majority of main nodes does all the work. The other nodes are auxiliaries:
// acceptors that never lead or learn, and are called on only while a main node is silent.

#include <variant>

#include "sim/catalog.h"
#include "sim/protocols/multi_paxos.h"

namespace qtree::sim {
namespace multi_paxos {
namespace {

class CheapNode final : public Node {
 public:
  using Node::Node;

  void Tick() override {
    if (IsMain(host_.id())) return Node::Tick();
    // A main node that was away may still depend on these votes.
    if (TimedOut() && !disk_.votes.empty() && Acts(kAuxiliaryForgets)) disk_.votes.clear();
  }

 private:
  bool IsMain(NodeId node) const { return node < Majority(); }

  void Receive(NodeId from, const Message& message) override {
    if (!IsMain(host_.id()) && std::holds_alternative<Decided>(message)) return;
    if (!IsMain(from) && std::holds_alternative<Accepted>(message)) {
      host_.Record(Stat::kAuxiliaryVotes);
    }
    Node::Receive(from, message);
  }

  void SendToAcceptors(const Message& message, bool is_retry) override {
    main_is_silent_ = is_retry;
    const bool call_auxiliaries = main_is_silent_ && !Has(kSilentMainDropped);
    for (NodeId node = 0; node < host_.nodes(); ++node) {
      if (IsMain(node) || call_auxiliaries) Send(node, message);
    }
  }

  bool IsQuorum(const Votes& votes, int size) const override {
    return Reach(votes, size) ||
           (main_is_silent_ && Reach(votes, size - 1) && Acts(kSilentMainDropped));
  }

  bool main_is_silent_ = false;
};

}  // namespace
}  // namespace multi_paxos

Layout CheapPaxosLayout(Random& random) {
  return {.nodes = random.OneOf({3, 5}), .boot = Boot<multi_paxos::CheapNode>()};
}

}  // namespace qtree::sim
