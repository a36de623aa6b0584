find_program(QTREE_NATS_SERVER nats-server PATHS /usr/sbin)
if(QTREE_HAS_NATS AND TARGET qtree_test_support AND QTREE_NATS_SERVER)
  target_sources(qtree_bench PRIVATE nats_bench.cc)
  target_compile_definitions(qtree_bench PRIVATE QTREE_NATS_SERVER="${QTREE_NATS_SERVER}")
  target_link_libraries(qtree_bench PRIVATE qtree_nats qtree_test_support)
else()
  string(APPEND left_out "Left out: forward_vs_emit and nats_many_groups_vs_one, which need "
         "nats-server, its C client and QTREE_BUILD_TESTS.\n")
endif()
