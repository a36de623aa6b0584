// The links between machines: how long a message takes, and whether it arrives at all.

#ifndef QTREE_SIM_NETWORK_H_
#define QTREE_SIM_NETWORK_H_

#include <array>

#include "sim/random.h"
#include "sim/replica.h"
#include "sim/stats.h"

namespace qtree::sim {

// Machines are numbered as nodes are, and a second twin comes last.
using MachineId = int;
inline constexpr int kMaxMachines = kMaxNodes + 1;

class Network {
 public:
  // Each run draws its own rates: some faults show only when the others are rare.
  Network(Random& random, Stats& stats);

  // How many copies of a message set out: 0, 1 or 2.
  int DrawCopies();
  Time DrawLatency();

  // Asked on arrival, so that a partition also catches what is in flight.
  bool Connects(MachineId from, MachineId to) const { return !cut_[from][to]; }

  // Each of these replaces the partition before it.
  void Heal() { cut_ = {}; }
  void Isolate(MachineId machine);
  void Isolate(MachineId machine, MachineId companion);
  void Split();
  void CutSomeLinks();  // In one direction each.

  // Ends every kind of fault for good.
  void Calm();

 private:
  void Separate(unsigned one_side);

  Random& random_;
  Stats& stats_;
  int loss_percent_;
  int duplicate_percent_;
  int delay_percent_;
  std::array<std::array<bool, kMaxMachines>, kMaxMachines> cut_ = {};
};

}  // namespace qtree::sim

#endif  // QTREE_SIM_NETWORK_H_
