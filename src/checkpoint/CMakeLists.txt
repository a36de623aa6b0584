qtree_library(qtree_checkpoint
  block_file.cc checkpoint.cc child.cc directory.cc event_codec.cc journal.cc records.cc
  snapshot.cc stored.cc)
# An object of its own, so that tests/restarts can link another in its place.
set_source_files_properties(child.cc PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
qtree_uses(qtree_checkpoint qtree_io qtree_trees)
qtree_sees(qtree_checkpoint qtree_runtime)
