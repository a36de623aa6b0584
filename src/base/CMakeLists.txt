# Events, digests and text, with no library but the standard one and xxHash.
qtree_library(qtree_base event.cc refuse.cc text.cc trace_lines.cc tree.cc voters.cc)
target_include_directories(qtree_base SYSTEM PRIVATE ${QTREE_XXHASH_DIR})
# A program in plain C still needs the C++ runtime behind the C API.
target_link_libraries(qtree_base INTERFACE "$<$<LINK_LANGUAGE:C>:stdc++;m>")
