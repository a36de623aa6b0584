qtree_test(checkpoint_test
  SOURCES facts_test.cc findings_test.cc format_test.cc restart_test.cc
  LIBRARIES qtree_checkpoint qtree_core_harness qtree_ring_reader qtree_test_support
  LABELS threaded)
add_dependencies(checkpoint_test qtree_cli)
