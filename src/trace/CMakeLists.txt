find_package(fmt REQUIRED)
find_package(simdjson REQUIRED)
find_package(ZLIB REQUIRED)
find_package(zstd REQUIRED)

qtree_library(qtree_trace
  byte_stream.cc check.cc decoders.cc file_source.cc frontier.cc json_fields.cc json_splitter.cc
  jsonl_input.cc jsonl_writer.cc locator.cc output_file.cc reader.cc recording_format.cc
  recording_input.cc recording_writer.cc run_feed.cc segment_ledger.cc text.cc whole_number.cc
  writer.cc)
target_link_libraries(qtree_trace
  PUBLIC qtree fmt::fmt absl::flat_hash_map
  PRIVATE simdjson::simdjson ZLIB::ZLIB zstd::libzstd_shared)
