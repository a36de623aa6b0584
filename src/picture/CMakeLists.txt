qtree_library(qtree_picture
  album.cc divergence.cc dot.cc excerpt.cc forest.cc html.cc pictures.cc rails.cc reread.cc scene.cc
  selection.cc shrink.cc spool.cc trace_pictures.cc tree_record.cc)
target_link_libraries(qtree_picture PUBLIC qtree_print)

target_sources(qtree_cli PRIVATE shrink_command.cc)
target_link_libraries(qtree_cli PRIVATE qtree_picture)
