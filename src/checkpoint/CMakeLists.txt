qtree_library(qtree_checkpoint
  block_file.cc checkpoint.cc directory.cc event_codec.cc journal.cc records.cc snapshot.cc
  stored.cc)
qtree_uses(qtree_checkpoint qtree_io qtree)
qtree_sees(qtree_checkpoint qtree_runtime)
