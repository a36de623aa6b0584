qtree_test(adapters_test SOURCES appendix_test.cc hotstuff_blocks_test.cc raft_teller_test.cc
           replica_reports_test.cc replies_test.cc traps_test.cc vote_teller_test.cc zab_test.cc
           LIBRARIES qtree)
