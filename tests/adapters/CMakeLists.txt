qtree_test(adapters_test SOURCES appendix_test.cc replica_reports_test.cc traps_test.cc zab_test.cc
           LIBRARIES qtree)
