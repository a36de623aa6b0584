qtree_library(qtree_picture
  album.cc divergence.cc dot.cc excerpt.cc forest.cc html.cc pictures.cc rails.cc reread.cc scene.cc
  selection.cc shrink.cc spool.cc trace_pictures.cc tree_record.cc)
qtree_uses(qtree_picture qtree_trace)
