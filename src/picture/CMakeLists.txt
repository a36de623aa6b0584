qtree_library(qtree_picture
  album.cc divergence.cc dot.cc forest.cc html.cc pictures.cc rails.cc scene.cc selection.cc
  tree_record.cc)
target_link_libraries(qtree_picture PUBLIC qtree_print)

target_link_libraries(qtree_cli PRIVATE qtree_picture)
