# The two libraries that users link, each made of several folders.

# The producer's side of a ring, in C++ and C. It needs none of the checker's libraries.
add_library(qtree_ring STATIC $<TARGET_OBJECTS:qtree_ring_producer>
            $<TARGET_OBJECTS:qtree_c_producer>)
add_library(qtree::ring ALIAS qtree_ring)
target_link_libraries(qtree_ring PUBLIC qtree_base)
set_property(TARGET qtree_ring PROPERTY QTREE_VISIBLE_FOLDERS "")
qtree_sees(qtree_ring qtree_ring_producer)

# Serves every public header.
add_library(qtree STATIC $<TARGET_OBJECTS:qtree_check> $<TARGET_OBJECTS:qtree_report>
            $<TARGET_OBJECTS:qtree_runtime> $<TARGET_OBJECTS:qtree_c_monitor>)
add_library(qtree::qtree ALIAS qtree)
target_link_libraries(qtree PUBLIC qtree_base qtree_ring
                      PRIVATE absl::btree absl::flat_hash_map Threads::Threads)
set_property(TARGET qtree PROPERTY QTREE_VISIBLE_FOLDERS "")
qtree_sees(qtree qtree_report)
