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

set(parts src/base src src/shm)
if(QTREE_BUILD_TOOLS)
  list(APPEND parts src/trace src/cli src/picture src/sidecar integrations/sim integrations/libraft
       integrations/etcd integrations/nats integrations/go)
endif()
if(QTREE_BUILD_TESTS)
  list(APPEND parts tests/core tests/adapters tests/shm)
  if(QTREE_BUILD_TOOLS)
    list(APPEND parts tests/support tests/trace tests/picture tests/sidecar tests/sim tests/libraft
         tests/etcd tests/nats tests/package)
  endif()
endif()
if(QTREE_BUILD_BENCHMARKS)
  list(APPEND parts bench)
endif()
foreach(part IN LISTS parts)
  if(EXISTS ${PROJECT_SOURCE_DIR}/${part}/CMakeLists.txt)
    add_subdirectory(${part})
  endif()
endforeach()

if(PROJECT_IS_TOP_LEVEL)
  include(cmake/Install.cmake)
endif()
