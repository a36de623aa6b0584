qtree_test(checkpoint_test
  SOURCES facts_test.cc findings_test.cc format_test.cc restart_test.cc
  LIBRARIES qtree_checkpoint qtree_core_harness qtree_ring_reader qtree_test_support
  LABELS threaded)
add_dependencies(checkpoint_test qtree_cli)

if(QTREE_FUZZ)
  foreach(library qtree_check qtree_report qtree_checkpoint qtree_ring_reader)
    target_compile_options(${library} PRIVATE -fsanitize=fuzzer-no-link)
  endforeach()
  # Every program that has one of those has this too.
  target_link_options(qtree_base INTERFACE -fsanitize=fuzzer-no-link)
  qtree_executable(checkpoint_fuzzer fuzzer.cc)
  target_compile_options(checkpoint_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_options(checkpoint_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_libraries(checkpoint_fuzzer PRIVATE qtree_checkpoint qtree_ring_reader
                        qtree_test_support)
endif()
