# A user's project. It is plain C at the top, where qtree is brought in, with C++ below.
cmake_minimum_required(VERSION 3.25)
project(host C)
add_compile_options(-fno-exceptions $<$<COMPILE_LANGUAGE:CXX>:-fno-rtti>)

if(ROUTE STREQUAL "find_package")
  find_package(qtree 0.1 REQUIRED)
elseif(ROUTE STREQUAL "add_subdirectory")
  add_subdirectory(${QTREE_LOCATION} qtree)
else()
  include(FetchContent)
  FetchContent_Declare(qtree GIT_REPOSITORY file://${QTREE_LOCATION} GIT_TAG main)
  FetchContent_MakeAvailable(qtree)
endif()

if(CMAKE_BUILD_TYPE OR CMAKE_C_FLAGS OR CMAKE_CXX_FLAGS OR TARGET checker_test
   OR (TARGET qtree_cli AND NOT ROUTE STREQUAL "add_subdirectory"))
  message(FATAL_ERROR "qtree changed the host's settings, or brought more than its core")
endif()

add_executable(c_host host.c)
target_link_libraries(c_host PRIVATE qtree::qtree)
add_executable(ring_host ring_host.c)
target_link_libraries(ring_host PRIVATE qtree::ring)
add_subdirectory(cxx)
