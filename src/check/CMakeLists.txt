qtree_library(qtree_check OBJECT
  arena.cc burst.cc census.cc chains.cc decree_forest.cc decree_states.cc decree_tree.cc digests.cc
  log_facts.cc log_storage.cc log_tree.cc meter.cc own_logs.cc page.cc positions.cc scope.cc
  shard.cc spans.cc tally.cc tree.cc window.cc window_bursts.cc)
qtree_uses(qtree_check qtree_base)
target_link_libraries(qtree_check PUBLIC absl::btree absl::flat_hash_map absl::function_ref)
if(QTREE_SANITIZE)
  target_compile_options(qtree_check PRIVATE -O1)  # Every suite spends most of its time here.
endif()
