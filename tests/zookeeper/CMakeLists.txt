if(NOT TARGET qtree_zookeeper)
  return()
endif()
find_package(ZLIB REQUIRED)

qtree_test(zookeeper_test SOURCES reader_test.cc
           LIBRARIES qtree_zookeeper qtree_trace qtree_test_support ZLIB::ZLIB)
add_dependencies(zookeeper_test qtree_cli)
qtree_cluster_test(zookeeper_cluster_test cluster_test.cc)

if(QTREE_FUZZ)
  # The decoders are compiled in, so that they have coverage counters.
  set(source ${PROJECT_SOURCE_DIR}/integrations/zookeeper)
  qtree_executable(zookeeper_fuzzer fuzzer.cc
                   ${source}/history.cc ${source}/srvr.cc ${source}/txn_log.cc)
  target_include_directories(zookeeper_fuzzer PRIVATE ${PROJECT_SOURCE_DIR}/tests)
  target_compile_options(zookeeper_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_options(zookeeper_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_libraries(zookeeper_fuzzer PRIVATE qtree_io qtree_base ZLIB::ZLIB
                        absl::flat_hash_map)
endif()
