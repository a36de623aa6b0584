qtree_library(qtree_report OBJECT collector.cc culprits.cc incidents.cc notices.cc wording.cc)
qtree_uses(qtree_report qtree_check)
