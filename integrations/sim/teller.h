// The teller of a protocol whose voters never change.

#ifndef QTREE_SIM_TELLER_H_
#define QTREE_SIM_TELLER_H_

#include <vector>

#include "qtree/tellers/votes.h"
#include "sim/replica.h"

namespace qtree::sim {

// It is as old as the process, so it misses no vote that the process counts.
inline VoteTeller<Host> NewTeller(Host& host, Protocol protocol, QuorumSizes sizes = {}) {
  std::vector<Voter> voters(host.nodes());
  for (NodeId node = 0; node < host.nodes(); ++node) voters[node].id = node;
  VoteTeller teller(host, protocol);
  teller.SetVoters(voters, sizes);
  teller.Began({});
  return teller;
}

}  // namespace qtree::sim

#endif  // QTREE_SIM_TELLER_H_
