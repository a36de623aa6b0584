# find_package(qtree) gives qtree::qtree, and qtree::ring for programs that only feed a sidecar.
# With `COMPONENTS ring` alone, Abseil is not needed.

include(CMakeFindDependencyMacro)
if(NOT qtree_FIND_COMPONENTS STREQUAL "ring")
  find_dependency(Threads)
  find_dependency(absl)
endif()
include(${CMAKE_CURRENT_LIST_DIR}/qtreeTargets.cmake)
