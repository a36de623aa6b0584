qtree_library(qtree_trees album.cc album_format.cc assessment.cc branches.cc forest.cc tree_record.cc)
qtree_uses(qtree_trees qtree)
qtree_sees(qtree_trees qtree_report)
