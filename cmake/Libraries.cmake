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
            $<TARGET_OBJECTS:qtree_bulletin> $<TARGET_OBJECTS:qtree_runtime>
            $<TARGET_OBJECTS:qtree_c_monitor>)
add_library(qtree::qtree ALIAS qtree)
target_link_libraries(qtree PUBLIC qtree_base qtree_ring
                      PRIVATE absl::flat_hash_map Threads::Threads)
set_property(TARGET qtree PROPERTY QTREE_VISIBLE_FOLDERS "")
qtree_sees(qtree qtree_report)

# Each of those for a host that keeps to the C headers, whose own C++ standard is then left alone.
function(qtree_for_c name library)
  add_library(qtree_${name} INTERFACE)
  add_library(qtree::${name} ALIAS qtree_${name})
  set_target_properties(qtree_${name} PROPERTIES EXPORT_NAME ${name})
  target_include_directories(qtree_${name} INTERFACE ${QTREE_PUBLIC_HEADERS})
  target_link_libraries(qtree_${name} INTERFACE $<LINK_ONLY:qtree::${library}>)
endfunction()
qtree_for_c(c qtree)
qtree_for_c(ring_c ring)
