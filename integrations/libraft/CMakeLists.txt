option(QTREE_WITH_LIBRAFT "Watch libraft, if a suitable version is found" ON)
if(NOT QTREE_WITH_LIBRAFT)
  return()
endif()
find_path(QTREE_LIBRAFT_DIR raft/fixture.h)
find_library(QTREE_LIBRAFT raft)
find_library(QTREE_LIBUV uv)
if(NOT (QTREE_LIBRAFT_DIR AND QTREE_LIBRAFT AND QTREE_LIBUV))
  message(STATUS "libraft or libuv not found: skipping the libraft integration")
  return()
endif()
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
try_compile(suitable SOURCES ${CMAKE_CURRENT_SOURCE_DIR}/suitable.c NO_CACHE
            CMAKE_FLAGS -DINCLUDE_DIRECTORIES=${QTREE_LIBRAFT_DIR})
if(NOT suitable)
  message(NOTICE "${QTREE_LIBRAFT_DIR}/raft.h is not libraft 0.15, whose log is a public struct: "
                 "skipping the libraft integration")
  return()
endif()
find_package(fmt REQUIRED)

# <qtree/libraft.h>. The host also links qtree::qtree or qtree::ring, for an emitter.
add_library(qtree_libraft INTERFACE)
add_library(qtree::libraft ALIAS qtree_libraft)
target_include_directories(qtree_libraft
  INTERFACE $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
target_include_directories(qtree_libraft SYSTEM INTERFACE ${QTREE_LIBRAFT_DIR})
target_link_libraries(qtree_libraft INTERFACE qtree_base ${QTREE_LIBRAFT})

# Clusters for the demo, the tests and the benchmark.
qtree_library(qtree_libraft_clusters register.cc simulated_cluster.cc uv_server.cc)
target_link_libraries(qtree_libraft_clusters PUBLIC qtree_libraft qtree ${QTREE_LIBUV})

qtree_executable(qtree-libraft-demo demo.cc)
target_link_libraries(qtree-libraft-demo PRIVATE qtree_libraft_clusters fmt::fmt)

qtree_executable(qtree-libraft-example example/main.cc)
target_link_libraries(qtree-libraft-example PRIVATE qtree_libraft_clusters)
