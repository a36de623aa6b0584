# From the bottom up: a subfolder includes only those before it. See docs/architecture.md.
qtree_library(qtree_check OBJECT
  memory/arena.cc memory/meter.cc account/tally.cc sets/first_votes.cc sets/value_sums.cc
  rules/decree_tree.cc rules/own_logs.cc rules/positions.cc rules/replies.cc
  storage/decree_forest.cc storage/decree_telling.cc storage/log_facts.cc
  storage/log_folding.cc storage/log_telling.cc storage/log_tree.cc storage/log_window.cc
  storage/page.cc storage/window.cc storage/window_invariants.cc
  storage/window_ranges.cc storage/window_segments.cc shard.cc)
qtree_uses(qtree_check qtree_base)
target_link_libraries(qtree_check PUBLIC absl::flat_hash_map absl::function_ref)
if(QTREE_SANITIZE)
  target_compile_options(qtree_check PRIVATE -O1)  # Every suite spends most of its time here.
endif()
