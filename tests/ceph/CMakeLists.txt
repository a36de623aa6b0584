if(NOT TARGET qtree_ceph)
  return()
endif()

qtree_test(ceph_test SOURCES reader_test.cc
           LIBRARIES qtree_ceph qtree_trace qtree_test_support ${QTREE_ROCKSDB})
add_dependencies(ceph_test qtree_cli)
qtree_cluster_test(ceph_cluster_test cluster_test.cc)

if(QTREE_FUZZ)
  # The decoders are compiled in, so that they have coverage counters.
  set(source ${PROJECT_SOURCE_DIR}/integrations/ceph)
  qtree_executable(ceph_fuzzer fuzzer.cc ${source}/change.cc ${source}/history.cc)
  target_include_directories(ceph_fuzzer PRIVATE ${PROJECT_SOURCE_DIR}/tests)
  target_compile_options(ceph_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_options(ceph_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_libraries(ceph_fuzzer PRIVATE qtree_io qtree_base ${QTREE_ISAL})
endif()
