cmake_minimum_required(VERSION 3.25)
project(qtree VERSION 0.1.0 DESCRIPTION "Online safety monitor for consensus protocols"
        LANGUAGES C CXX)

option(QTREE_BUILD_TOOLS "Build the qtree program and the integrations" ${PROJECT_IS_TOP_LEVEL})
option(QTREE_BUILD_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(QTREE_BUILD_BENCHMARKS "Build the benchmarks" ${QTREE_BUILD_TOOLS})
option(QTREE_FUZZ "Build the libFuzzer targets (Clang only)" OFF)
option(QTREE_WERROR "Treat warnings as errors" OFF)
set(QTREE_SANITIZE "" CACHE STRING "Sanitizers, such as address,undefined or thread")

include(cmake/Targets.cmake)
include(cmake/Dependencies.cmake)

add_subdirectory(src/base)
add_subdirectory(src)
add_subdirectory(src/shm)

if(QTREE_BUILD_TOOLS)
  foreach(part trace cli picture sidecar)
    add_subdirectory(src/${part})
  endforeach()
  foreach(part sim libraft etcd nats go)
    add_subdirectory(integrations/${part})
  endforeach()
endif()

if(QTREE_BUILD_TESTS)
  set(suites core adapters shm)
  if(QTREE_BUILD_TOOLS)
    list(APPEND suites support trace picture sidecar sim libraft etcd nats package)
  endif()
  foreach(suite IN LISTS suites)
    add_subdirectory(tests/${suite})
  endforeach()
endif()

if(QTREE_BUILD_BENCHMARKS)
  add_subdirectory(bench)
endif()

if(PROJECT_IS_TOP_LEVEL)
  include(cmake/Install.cmake)
endif()
