if(NOT TARGET qtree_ovsdb)
  return()
endif()
find_package(OpenSSL 3 REQUIRED COMPONENTS Crypto)

qtree_test(ovsdb_test SOURCES input_test.cc
           LIBRARIES qtree_ovsdb qtree_trace qtree_test_support OpenSSL::Crypto)
add_dependencies(ovsdb_test qtree_cli)

qtree_cluster_test(ovsdb_cluster_test cluster_test.cc)

if(QTREE_FUZZ)
  find_package(fmt REQUIRED)
  find_package(simdjson REQUIRED)
  # The decoder is compiled in, so that it has coverage counters.
  set(ovsdb ${PROJECT_SOURCE_DIR}/integrations/ovsdb)
  qtree_executable(ovsdb_fuzzer record_fuzzer.cc ${ovsdb}/record.cc ${ovsdb}/server_history.cc)
  target_include_directories(ovsdb_fuzzer PRIVATE ${PROJECT_SOURCE_DIR}/tests)
  target_compile_options(ovsdb_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_options(ovsdb_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_libraries(ovsdb_fuzzer PRIVATE qtree_base fmt::fmt OpenSSL::Crypto simdjson::simdjson)
endif()
