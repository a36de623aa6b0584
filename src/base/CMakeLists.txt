# Events and digests alone: all that the producer side of a ring needs.
qtree_library(qtree_base event.cc)
target_include_directories(qtree_base SYSTEM PRIVATE ${QTREE_XXHASH_DIR})
