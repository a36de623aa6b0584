qtree_library(qtree_report OBJECT collector.cc wording.cc)
qtree_uses(qtree_report qtree_check)
