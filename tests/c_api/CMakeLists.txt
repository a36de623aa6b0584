qtree_test(c_api_test
  SOURCES adapters_test.cc c_api_test.cc
  LIBRARIES qtree qtree_ring_reader)
