cmake_minimum_required(VERSION 3.25)
project(qtree VERSION 1.0.0 DESCRIPTION "Online safety monitor for consensus protocols"
        LANGUAGES C CXX)

option(QTREE_BUILD_TOOLS "Build the qtree program and the integrations" ${PROJECT_IS_TOP_LEVEL})
option(QTREE_BUILD_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(QTREE_BUILD_BENCHMARKS "Build the benchmarks" ${QTREE_BUILD_TOOLS})
option(QTREE_FUZZ "Build the libFuzzer targets (Clang only)" OFF)
option(QTREE_WERROR "Treat warnings as errors" OFF)
option(QTREE_PRECOMPILE "Build faster, with precompiled headers (needs the tests)" OFF)
set(QTREE_SANITIZE "" CACHE STRING "Sanitizers, such as address,undefined or thread")

include(cmake/Targets.cmake)
include(cmake/Dependencies.cmake)

# From the bottom up: a folder may use only those that come before it.
foreach(folder base check report bulletin runtime shm c_api)
  add_subdirectory(src/${folder})
endforeach()
include(cmake/Libraries.cmake)
include(cmake/Shared.cmake)

if(QTREE_BUILD_TOOLS)
  foreach(folder io formats members trace print trees picture checkpoint live sidecar)
    add_subdirectory(src/${folder})
  endforeach()
  # Each has a switch, QTREE_WITH_NAME, and turns itself off if what it needs is not there.
  foreach(folder sim libraft etcd ovsdb zookeeper ceph cometbft nats go)
    add_subdirectory(integrations/${folder})
  endforeach()
  add_subdirectory(src/cli)
endif()

if(QTREE_BUILD_TESTS)
  set(suites core adapters shm c_api)
  if(QTREE_BUILD_TOOLS)
    list(APPEND suites support trace picture checkpoint sidecar restarts sim libraft etcd ovsdb zookeeper
         ceph cometbft nats package released)
  endif()
  foreach(suite IN LISTS suites)
    add_subdirectory(tests/${suite})
  endforeach()
endif()

if(QTREE_BUILD_BENCHMARKS)
  add_subdirectory(bench)
endif()

if(QTREE_PRECOMPILE AND QTREE_BUILD_TESTS)
  add_subdirectory(tests/precompiled)
endif()

if(PROJECT_IS_TOP_LEVEL)
  include(cmake/Install.cmake)
endif()
