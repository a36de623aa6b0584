if(NOT TARGET qtree_sim)
  return()
endif()

qtree_test(sim_test SOURCES command_test.cc gossip_test.cc protocols_test.cc scoring_test.cc stop_recovery_test.cc
           LIBRARIES qtree_sim qtree_test_support)
add_dependencies(sim_test qtree_cli)
