# In two halves, so that a program that only opens rings links no monitor.
qtree_library(qtree_c_producer OBJECT adapters.cc layouts.cc producer.cc tellers.cc)
qtree_uses(qtree_c_producer qtree_base)

qtree_library(qtree_c_monitor OBJECT monitor.cc report.cc)
qtree_uses(qtree_c_monitor qtree_base)
