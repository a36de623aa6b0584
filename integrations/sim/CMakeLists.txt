option(QTREE_WITH_SIM "Build the simulator" ON)
if(NOT QTREE_WITH_SIM)
  return()
endif()
find_package(fmt REQUIRED)

qtree_library(qtree_sim campaign.cc catalog.cc clients.cc cluster.cc gossip.cc
              network.cc stats.cc summary.cc
              tap.cc protocols/basic_hotstuff.cc protocols/chained_hotstuff.cc
              protocols/cheap_paxos.cc protocols/fast_paxos.cc protocols/hotstuff.cc
              protocols/hotstuff_blocks.cc protocols/multi_paxos.cc protocols/paxos.cc
              protocols/pbft.cc protocols/raft/election.cc protocols/raft/follower.cc
              protocols/raft/leader.cc protocols/raft/membership.cc protocols/raft/node.cc
              protocols/raft/service.cc protocols/raft/state_machine.cc protocols/serving_paxos.cc
              protocols/stoppable_paxos.cc protocols/tendermint.cc protocols/zab.cc)
qtree_uses(qtree_sim qtree)
qtree_sees(qtree_sim qtree_bulletin)
target_link_libraries(qtree_sim PRIVATE fmt::fmt)
