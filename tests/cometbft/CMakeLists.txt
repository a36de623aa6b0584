if(NOT TARGET qtree_cometbft)
  return()
endif()
find_package(OpenSSL 3 REQUIRED COMPONENTS Crypto)

qtree_test(cometbft_test SOURCES reader_test.cc
           LIBRARIES qtree_cometbft qtree_trace qtree_test_support OpenSSL::Crypto)
add_dependencies(cometbft_test qtree_cli)

if(QTREE_FUZZ)
  find_package(simdjson REQUIRED)
  # The parsers are compiled in, so that they have coverage counters.
  set(source ${PROJECT_SOURCE_DIR}/integrations/cometbft)
  qtree_executable(cometbft_fuzzer fuzzer.cc ${source}/genesis.cc ${source}/keys.cc
                   ${source}/level_records.cc ${source}/messages.cc ${source}/wal.cc)
  target_compile_options(cometbft_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_options(cometbft_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_libraries(cometbft_fuzzer PRIVATE qtree_members absl::strings OpenSSL::Crypto
                        simdjson::simdjson ${QTREE_ISAL})
endif()
