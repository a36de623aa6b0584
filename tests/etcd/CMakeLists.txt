if(NOT TARGET qtree_etcd)
  return()
endif()

qtree_test(etcd_test SOURCES state_trace_test.cc wal_test.cc LIBRARIES qtree_etcd qtree_trace qtree_test_support)
add_dependencies(etcd_test qtree_cli)

qtree_library(qtree_etcd_members etcd_cluster.cc)
target_link_libraries(qtree_etcd_members PUBLIC qtree_cluster_support Threads::Threads)
qtree_cluster_test(etcd_cluster_test cluster_test.cc)
target_link_libraries(etcd_cluster_test PRIVATE qtree_etcd_members)

# For suites that use real members only if there are any.
find_program(QTREE_ETCD etcd)
find_program(QTREE_ETCDCTL etcdctl)
if(QTREE_ETCD AND QTREE_ETCDCTL)
  add_library(qtree_etcd_cluster ALIAS qtree_etcd_members)
endif()

if(QTREE_FUZZ)
  # The decoder is compiled in, so that it has coverage counters.
  set(etcd ${PROJECT_SOURCE_DIR}/integrations/etcd)
  qtree_executable(etcd_wal_fuzzer wal_fuzzer.cc ${etcd}/member_history.cc ${etcd}/wal_record.cc)
  target_include_directories(etcd_wal_fuzzer PRIVATE ${PROJECT_SOURCE_DIR}/tests)
  target_compile_options(etcd_wal_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_options(etcd_wal_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_libraries(etcd_wal_fuzzer PRIVATE qtree_base ${QTREE_ISAL})
endif()
