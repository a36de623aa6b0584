qtree_library(qtree_picture
  dot.cc excerpt.cc html.cc incident_html.cc markup.cc pictures.cc rails.cc reread.cc scene.cc
  selection.cc shrink.cc spool.cc trace_pictures.cc)
qtree_uses(qtree_picture qtree_trace qtree_trees)
