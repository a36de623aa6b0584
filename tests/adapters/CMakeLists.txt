qtree_test(adapters_test SOURCES appendix_test.cc traps_test.cc LIBRARIES qtree)
