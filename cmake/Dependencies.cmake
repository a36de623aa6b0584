# What the core needs. Each optional part finds its own libraries.

find_package(Threads REQUIRED)
find_package(absl REQUIRED)
find_path(QTREE_CONCURRENTQUEUE_DIR concurrentqueue/concurrentqueue.h REQUIRED)
find_path(QTREE_XXHASH_DIR xxhash.h REQUIRED)

if(QTREE_BUILD_TESTS)
  find_package(GTest REQUIRED)
endif()
