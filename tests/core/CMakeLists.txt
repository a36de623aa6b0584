qtree_library(qtree_core_harness harness.cc histories.cc reference.cc)
target_include_directories(qtree_core_harness PRIVATE ${PROJECT_SOURCE_DIR}/tests)
target_compile_options(qtree_core_harness PRIVATE -O1)
target_link_libraries(qtree_core_harness PUBLIC qtree GTest::gtest)

qtree_test(checker_test SOURCES agreement_test.cc bulletin_test.cc bulletin_values_test.cc checker_test.cc churn_test.cc
           culprit_test.cc decree_test.cc map_test.cc memory_test.cc quorum_test.cc recall_test.cc reply_test.cc run_test.cc vote_test.cc
           LIBRARIES qtree_core_harness)
qtree_test(monitor_test SOURCES bulletin_monitor_test.cc current_test.cc event_layout_test.cc incident_test.cc monitor_test.cc
           orders_test.cc range_test.cc words_test.cc LIBRARIES qtree_core_harness LABELS threaded)
target_include_directories(monitor_test SYSTEM PRIVATE ${QTREE_CONCURRENTQUEUE_DIR})
if(NOT QTREE_SANITIZE)
  qtree_test(allocation_test SOURCES allocation_test.cc LIBRARIES qtree_core_harness)
  # It replaces clock_gettime, as the sanitizers do.
  qtree_test(host_test SOURCES host_test.cc LIBRARIES qtree_core_harness)
  target_include_directories(host_test SYSTEM PRIVATE ${QTREE_CONCURRENTQUEUE_DIR})
endif()
if(NOT QTREE_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
  qtree_test(resident_test SOURCES resident_test.cc LIBRARIES qtree_core_harness)
endif()

if(QTREE_FUZZ)
  target_compile_options(qtree_bulletin PRIVATE -fsanitize=fuzzer-no-link)
  qtree_executable(bulletin_fuzzer bulletin_fuzzer.cc)
  target_compile_options(bulletin_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_options(bulletin_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_libraries(bulletin_fuzzer PRIVATE qtree)
endif()
