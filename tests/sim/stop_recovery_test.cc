// Stoppable Paxos voids a stop in so few random runs that the rule needs a scripted test.

#include <gtest/gtest.h>

#include <any>
#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "sim/catalog.h"
#include "sim/protocols/multi_paxos.h"

namespace qtree::sim::multi_paxos {
namespace {

// Node 0 of three, with a disk on which ballot 9 is next.
class ScriptedHost final : public Host {
 public:
  NodeId id() const override { return 0; }
  int nodes() const override { return 3; }
  bool faulty() const override { return false; }
  bool Has(const Bug&) const override { return false; }
  Time now() const override { return 0; }
  Random& random() override { return random_; }
  std::any& disk() override { return disk_; }
  Value NewCommand() override { return 100; }
  void Send(NodeId, std::any) override { has_sent = true; }
  void After(Time, std::function<void()>) override {}
  void Emit(const Event& event) override {
    if (event.op == Op::kAdd) adds.push_back(event);
  }
  void RecordDecision(std::uint64_t, Value) override {}
  void RecordAct() override {}
  void RecordLeading(Round) override {}
  void Record(Stat) override {}

  bool has_sent = false;
  std::vector<Event> adds;

 private:
  Random random_{1};
  std::any disk_ = Disk{.promised = {}, .votes = {}, .next_number = 9, .decided = {}};
};

// What a new leader proposes when its quorum of promises holds these votes.
std::vector<Event> Recovery(const std::map<Slot, Vote>& votes) {
  ScriptedHost host;
  const std::unique_ptr<Process> leader = StoppablePaxosLayout(host.random()).boot(host);
  while (!host.has_sent) leader->Tick();
  leader->Deliver(1, Message(Promise{{9, 0}, votes}));
  leader->Deliver(2, Message(Promise{{9, 0}, {}}));
  return host.adds;
}

TEST(StoppablePaxos, AStopIsVoidOnceAHigherBallotWentPastIt) {
  EXPECT_EQ(Recovery({{0, {{2, 0}, kStop}}, {1, {{3, 0}, 50}}}),
            (std::vector{Event::Add({10}, kRoot, kNoop), Event::Add({10}, {4}, 50).InInstance(1)}));
}

TEST(StoppablePaxos, OtherwiseAStopIsCarriedAndEndsTheRecovery) {
  EXPECT_EQ(Recovery({{0, {{3, 0}, kStop}}, {1, {{2, 0}, 50}}}),
            std::vector{Event::Add({10}, {4}, kStop)});
}

}  // namespace
}  // namespace qtree::sim::multi_paxos
