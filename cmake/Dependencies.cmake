# What the core needs. Each optional part finds its own libraries.

find_package(Threads REQUIRED)
find_package(absl REQUIRED)
find_path(QTREE_XXHASH_DIR xxhash.h REQUIRED)

# Only later releases of concurrentqueue have a CMake package, and packagers disagree on where its
# header goes. Set QTREE_CONCURRENTQUEUE_DIR for a copy that is not found.
if(NOT QTREE_CONCURRENTQUEUE_DIR AND NOT TARGET concurrentqueue::concurrentqueue)
  find_package(concurrentqueue CONFIG QUIET)
endif()
if(NOT QTREE_CONCURRENTQUEUE_DIR AND TARGET concurrentqueue::concurrentqueue)
  set(QTREE_CONCURRENTQUEUE_DIR
      $<TARGET_PROPERTY:concurrentqueue::concurrentqueue,INTERFACE_INCLUDE_DIRECTORIES>)
else()
  find_file(QTREE_CONCURRENTQUEUE_HEADER concurrentqueue.h HINTS ${QTREE_CONCURRENTQUEUE_DIR}
            PATH_SUFFIXES concurrentqueue/moodycamel moodycamel concurrentqueue REQUIRED)
  cmake_path(GET QTREE_CONCURRENTQUEUE_HEADER PARENT_PATH QTREE_CONCURRENTQUEUE_DIR)
endif()

if(QTREE_BUILD_TESTS)
  find_package(GTest REQUIRED)
endif()
