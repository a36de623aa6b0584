find_package(benchmark REQUIRED)
find_package(simdjson REQUIRED)

qtree_executable(qtree_bench bulletin_bench.cc capacity_bench.cc checker_bench.cc harness.cc
                 host_bench.cc jsonl_bench.cc pipeline_bench.cc workloads.cc)
target_include_directories(qtree_bench SYSTEM PRIVATE ${QTREE_CONCURRENTQUEUE_DIR})
target_link_libraries(qtree_bench PRIVATE qtree_trace absl::btree benchmark::benchmark simdjson::simdjson)
set(left_out "")  # Ratios that cannot be built here. scripts/bench prints it.
include(shm_bench.cmake)
include(cometbft_bench.cmake)
include(libraft_bench.cmake)
include(nats_bench.cmake)
include(sidecar_bench.cmake)
file(WRITE ${CMAKE_CURRENT_BINARY_DIR}/left_out.txt "${left_out}")

qtree_executable(qtree_soak soak.cc)
target_link_libraries(qtree_soak PRIVATE qtree)
