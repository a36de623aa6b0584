qtree_test(sidecar_test
  SOURCES kill_test.cc monitor_test.cc orders_test.cc
  LIBRARIES qtree_sidecar qtree_test_support)
add_dependencies(sidecar_test qtree_cli c99_producer)

qtree_test(status_test
  SOURCES membership_test.cc page_test.cc peer_test.cc roll_call_test.cc standing_test.cc status_port_test.cc
          status_test.cc
  LIBRARIES qtree_sidecar qtree_test_support)
add_dependencies(status_test qtree_cli)
