# Programs written against a release, run against today's code. See README.md.
set(release ${CMAKE_CURRENT_SOURCE_DIR}/0.1)

add_test(NAME released_unedited COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check-unedited)

find_package(Python3 3.11 COMPONENTS Interpreter)
if(NOT Python3_FOUND)
  message(STATUS "Python not found: skipping the released programs")
  return()
endif()
add_custom_target(released_tests ALL)
add_dependencies(released_tests qtree_cli)

# released_test(NAME TEST_CLASS [PROGRAM...])
function(released_test name)
  add_test(NAME released_${name}
           COMMAND Python3::Interpreter ${release}/commands.py $<TARGET_FILE:qtree_cli> ${ARGN})
endfunction()

# As a user would build it: with none of our include paths, and no new warning.
function(released_program name source)
  add_executable(released_${name} ${release}/${source})
  target_compile_options(released_${name} PRIVATE -O0 -Wall -Wextra -Werror)
  set_target_properties(released_${name} PROPERTIES C_STANDARD 99 EXPORT_COMPILE_COMMANDS OFF)
  target_link_libraries(released_${name} PRIVATE qtree::qtree ${ARGN})
endfunction()

released_program(cxx program.cc qtree::ring)
released_program(c program.c)
released_program(c_binary program.c)
target_include_directories(released_c_binary BEFORE PRIVATE ${release}/include)
foreach(name cxx c c_binary)
  released_test(${name} Program $<TARGET_FILE:released_${name}>)
endforeach()

if(TARGET qtree::libraft)
  released_program(libraft libraft.cc qtree::libraft)
  add_test(NAME released_libraft COMMAND released_libraft)
endif()

if(TARGET qtree_for_go)
  add_dependencies(released_tests qtree_for_go)
  released_test(go Program ${QTREE_GO} run ${release}/program.go)
  set(go ${PROJECT_BINARY_DIR}/integrations/go)
  set_property(TEST released_go PROPERTY ENVIRONMENT
    GO111MODULE=off GOPATH=${go}/gopath:${QTREE_ETCD_GOPATH} GOCACHE=${go}/cache CGO_ENABLED=1
    CGO_CFLAGS=-I${PROJECT_SOURCE_DIR}/include "CGO_LDFLAGS=-L${go} -lqtree_for_go -Wl,-rpath,${go}")
endif()

released_test(files Files)
released_test(sidecar Sidecar)
if(QTREE_HAS_NATS AND QTREE_NATS_SERVER)
  released_test(broker Broker)
endif()
if(TARGET qtree_sim)
  released_test(simulator Simulator)
endif()
if(TARGET qtree_etcd)
  released_test(etcd Etcd)
endif()
