// Stoppable Paxos. Once a stop command is chosen for a slot, nothing is chosen for a later one.

#include <algorithm>
#include <optional>

#include "sim/catalog.h"
#include "sim/protocols/multi_paxos.h"

namespace qtree::sim {
namespace multi_paxos {
namespace {

class StoppableNode final : public Node {
 public:
  using Node::Node;

 private:
  using Node::On;

  void Serve() override {
    if (Stopped()) return;
    // An operator is likeliest to stop a machine that is stuck, which is also when it is riskiest.
    const bool stuck = !in_flight_.empty();
    if (host_.random().Percent(stuck ? 40 : host_.now() / 400)) {
      stop_proposed_in_ = ballot_;
      return Propose(next_slot_++, kStop);
    }
    // Commands come in bursts, of which an acceptor may miss the start.
    for (int burst = host_.random().OneOf({1, 1, 4}); burst > 0; --burst) Node::Serve();
  }

  void Recover(Slot slot) override {
    if (Stopped()) return;
    const auto found = highest_votes_.find(slot);
    if (found != highest_votes_.end() && found->second.front().value == kStop) {
      if (IsVoid(slot, found->second.front().ballot) || Acts(kStopDropped)) {
        host_.Record(Stat::kStopsVoided);
        return Propose(slot, kNoop);  // A void stop binds no one, so it is not cited.
      }
      stop_proposed_in_ = ballot_;
    }
    Node::Recover(slot);
  }

  void On(NodeId from, const Decided& decided) override {
    if (decided.value == kStop && !disk_.decided.contains(decided.slot)) {
      host_.Record(Stat::kStopsLearned);
    }
    Node::On(from, decided);
  }

  // A leader that went past this slot in the stop's ballot or later knew that it was not chosen.
  bool IsVoid(Slot slot, Ballot stop_ballot) const {
    return std::any_of(
        highest_votes_.upper_bound(slot), highest_votes_.end(),
        [&](const auto& later) { return later.second.front().ballot >= stop_ballot; });
  }

  // Whether a stop lies below the next slot.
  bool Stopped() const {
    return stop_proposed_in_ == ballot_ ||
           std::any_of(disk_.decided.begin(), disk_.decided.lower_bound(next_slot_),
                       [](const auto& decision) { return decision.second == kStop; });
  }

  std::optional<Ballot> stop_proposed_in_;
};

}  // namespace
}  // namespace multi_paxos

Layout StoppablePaxosLayout(Random& random) {
  return {.nodes = random.OneOf({3, 5}), .boot = Boot<multi_paxos::StoppableNode>()};
}

}  // namespace qtree::sim
