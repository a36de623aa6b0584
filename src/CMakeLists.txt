qtree_library(qtree
  check/chains.cc
  check/decree_forest.cc
  check/decree_tree.cc
  check/ledger.cc
  check/log_tree.cc
  check/page.cc
  check/scope.cc
  check/shard.cc
  check/tree.cc
  report/collector.cc
  report/wording.cc
  runtime/checker.cc
  runtime/monitor.cc
  runtime/notifier.cc
  runtime/outlet.cc
  runtime/runtime.cc
  runtime/worker.cc)
add_library(qtree::qtree ALIAS qtree)
if(QTREE_SANITIZE)
  target_compile_options(qtree PRIVATE -O1)  # Every suite spends most of its time here.
endif()
target_include_directories(qtree SYSTEM PRIVATE ${QTREE_CONCURRENTQUEUE_DIR})
target_link_libraries(qtree
  PUBLIC qtree_base
  PRIVATE absl::btree absl::cleanup absl::flat_hash_map absl::function_ref
          Threads::Threads)
