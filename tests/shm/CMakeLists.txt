qtree_test(shm_test
  SOURCES bookmark_test.cc crash_test.cc damage_test.cc host_test.cc range_test.cc reset_test.cc ring_test.cc
  LIBRARIES qtree qtree_ring_reader)
if(NOT QTREE_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
  target_compile_definitions(shm_test PRIVATE QTREE_CAN_FREEZE_CLOCK)
endif()

add_executable(c99_producer c99_producer.c)
set_target_properties(c99_producer PROPERTIES C_STANDARD 99 C_EXTENSIONS OFF)
target_compile_options(c99_producer PRIVATE -Wall -Wextra -pedantic-errors)
target_link_libraries(c99_producer PRIVATE qtree::ring)

# Relacy simulates the memory model on fibers, which sanitizers cannot follow. The result does not
# depend on the processor.
if(NOT QTREE_SANITIZE AND NOT CMAKE_CROSSCOMPILING)
  find_path(QTREE_RELACY_DIR relacy/relacy.hpp REQUIRED)
  qtree_executable(ring_memory_model_test memory_model_test.cc)
  target_include_directories(ring_memory_model_test SYSTEM PRIVATE ${QTREE_RELACY_DIR})
  # A fortified longjmp refuses to switch stacks.
  target_compile_options(ring_memory_model_test PRIVATE -O1 -U_FORTIFY_SOURCE)
  add_test(NAME ring_memory_model_test COMMAND ring_memory_model_test)
endif()

if(QTREE_FUZZ)
  # The reader is compiled in, so that it has coverage counters.
  qtree_executable(ring_fuzzer ring_fuzzer.cc ${PROJECT_SOURCE_DIR}/src/shm/gate.cc
                   ${PROJECT_SOURCE_DIR}/src/shm/ring_reader.cc)
  target_include_directories(ring_fuzzer PRIVATE ${PROJECT_SOURCE_DIR}/tests)
  target_compile_options(ring_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_options(ring_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_libraries(ring_fuzzer PRIVATE qtree_base)
endif()
