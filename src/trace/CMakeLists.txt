find_package(fmt REQUIRED)

qtree_library(qtree_trace jsonl_writer.cc locator.cc output_file.cc text.cc writer.cc)
target_link_libraries(qtree_trace PUBLIC qtree_base $<TARGET_NAME_IF_EXISTS:qtree> fmt::fmt)
