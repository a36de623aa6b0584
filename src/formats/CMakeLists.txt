find_package(simdjson REQUIRED)
find_package(ZLIB REQUIRED)

qtree_library(qtree_formats
  jsonl/details.cc jsonl/fields.cc jsonl/input.cc jsonl/json_string.cc jsonl/splitter.cc
  jsonl/tokens.cc jsonl/writer.cc recording/blocks.cc recording/input.cc recording/segment_files.cc
  recording/segments.cc recording/writer.cc text_pages.cc whole_number.cc writer.cc)
qtree_uses(qtree_formats qtree_io)
target_link_libraries(qtree_formats PUBLIC absl::flat_hash_map absl::flat_hash_set
                      PRIVATE simdjson::simdjson ZLIB::ZLIB)
