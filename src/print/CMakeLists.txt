qtree_library(qtree_print report.cc)
qtree_uses(qtree_print qtree_trace)
