# The producer's side of a ring, in C++ and C. It needs none of the checker's libraries.
qtree_library(qtree_ring file.cc ring_producer.cc c_producer.cc)
add_library(qtree::ring ALIAS qtree_ring)
target_link_libraries(qtree_ring PUBLIC qtree_base)

# With the other half of the C API, qtree::qtree serves every public header.
target_sources(qtree PRIVATE c_monitor.cc)
target_link_libraries(qtree PUBLIC qtree_ring)

# The sidecar's side.
qtree_library(qtree_ring_reader attached_ring.cc bus_guard.cc ledger.cc ring_reader.cc ring_set.cc)
target_link_libraries(qtree_ring_reader PUBLIC qtree_ring)
set_target_properties(qtree_ring_reader PROPERTIES EXCLUDE_FROM_ALL ON)
