find_package(fmt REQUIRED)

qtree_library(qtree_sim campaign.cc catalog.cc cluster.cc network.cc stats.cc summary.cc
              protocols/basic_hotstuff.cc protocols/chained_hotstuff.cc protocols/cheap_paxos.cc
              protocols/fast_paxos.cc protocols/hotstuff.cc protocols/multi_paxos.cc
              protocols/paxos.cc protocols/pbft.cc protocols/raft.cc protocols/stoppable_paxos.cc
              protocols/tendermint.cc)
target_link_libraries(qtree_sim PUBLIC qtree PRIVATE fmt::fmt)

target_sources(qtree_cli PRIVATE sim_command.cc)
target_link_libraries(qtree_cli PRIVATE qtree_sim)
