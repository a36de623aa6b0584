find_package(fmt REQUIRED)
find_package(ZLIB REQUIRED)
find_package(zstd REQUIRED)

qtree_library(qtree_io
  background.cc byte_stream.cc console.cc decoders.cc file_source.cc output_file.cc
  read_ahead.cc text.cc)
qtree_uses(qtree_io qtree_base)
target_link_libraries(qtree_io PUBLIC fmt::fmt PRIVATE Threads::Threads ZLIB::ZLIB zstd::libzstd_shared)
# An object of its own, so that tests/restarts can link another in its place.
set_source_files_properties(background.cc PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
