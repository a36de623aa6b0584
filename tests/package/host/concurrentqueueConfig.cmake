# Stands in for concurrentqueue's package, whose include directory holds moodycamel/.
add_library(concurrentqueue::concurrentqueue INTERFACE IMPORTED)
cmake_path(SET include_dir NORMALIZE ${CMAKE_CURRENT_LIST_DIR}/../../../elsewhere/concurrentqueue)
target_include_directories(concurrentqueue::concurrentqueue INTERFACE ${include_dir})
