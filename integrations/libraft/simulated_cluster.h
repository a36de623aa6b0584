// Real libraft servers on libraft's own simulated clock, network and disks. It is deterministic.
//
//   SimulatedCluster cluster;
//   cluster.ReportTo(monitor);
//   cluster.Start();
//   cluster.Elect(0);
//   cluster.Load(0, 1000);

#ifndef QTREE_INTEGRATIONS_LIBRAFT_SIMULATED_CLUSTER_H_
#define QTREE_INTEGRATIONS_LIBRAFT_SIMULATED_CLUSTER_H_

#include <cstdint>
#include <deque>
#include <functional>

#include "libraft/register.h"
#include "qtree/libraft.h"
#include "qtree/monitor.h"

extern "C" {
#include <raft/fixture.h>
}

namespace qtree::libraft {

// Servers count from 0. A step that fails, or that never comes about, throws std::runtime_error.
class SimulatedCluster {
 public:
  explicit SimulatedCluster(unsigned size = 3);
  SimulatedCluster(const SimulatedCluster&) = delete;
  SimulatedCluster& operator=(const SimulatedCluster&) = delete;
  ~SimulatedCluster();

  // Attaches every server, as "n1", "n2" and so on.
  void ReportTo(Monitor& monitor);
  // Until this call the servers are bootstrapped and no more, so their disks can be prepared.
  void Start();

  // Gives server `i` the shortest election timeout, and runs until it leads a new term.
  void Elect(unsigned i);
  // Drops every message to and from server `i`, and no others.
  void CutOff(unsigned i);
  void Heal();

  void Write(unsigned i, std::uint64_t value);
  // Keeps the leader busy until `writes` more have been answered.
  void Load(unsigned leader, std::uint64_t writes);
  void RunUntil(const std::function<bool()>& condition);
  // Runs until every server has the state of server `i`.
  void CatchUpWith(unsigned i);

  raft_fixture& fixture() { return fixture_; }
  raft& server(unsigned i) { return fixture_.servers[i].raft; }
  [[nodiscard]] const Register::State& state(unsigned i) const { return registers_[i].state(); }

 private:
  raft_fixture fixture_ = {};
  std::deque<Register> registers_;
  std::deque<Producer> producers_;
  std::deque<LibraftObserver> observers_;
  std::uint64_t last_value_ = 0;
};

}  // namespace qtree::libraft

#endif  // QTREE_INTEGRATIONS_LIBRAFT_SIMULATED_CLUSTER_H_
