qtree_test(trace_test
  SOURCES check_test.cc convert_test.cc encoding_test.cc jsonl_test.cc reader_test.cc
          recent_trace_test.cc recorder_test.cc recording_test.cc text_test.cc
  LIBRARIES qtree_core_harness qtree_trace qtree_test_support)
add_dependencies(trace_test qtree_cli)
if(QTREE_SANITIZE)
  target_compile_definitions(trace_test PRIVATE QTREE_SANITIZED)
endif()

if(QTREE_FUZZ)
  foreach(library qtree_io qtree_formats qtree_trace)
    target_compile_options(${library} PRIVATE -fsanitize=fuzzer-no-link)
    target_link_options(${library} INTERFACE -fsanitize=fuzzer-no-link)
  endforeach()
  foreach(fuzzer jsonl_fuzzer recording_fuzzer)
    qtree_executable(${fuzzer} fuzz/${fuzzer}.cc)
    target_include_directories(${fuzzer} PRIVATE ${PROJECT_SOURCE_DIR}/tests)
    target_compile_options(${fuzzer} PRIVATE -fsanitize=fuzzer)
    target_link_options(${fuzzer} PRIVATE -fsanitize=fuzzer)
    target_link_libraries(${fuzzer} PRIVATE qtree_trace)
  endforeach()
endif()
