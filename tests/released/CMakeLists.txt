# Programs written against a release, run against today's code. See README.md.
add_test(NAME released_unedited COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check-unedited)

find_package(Python3 3.11 COMPONENTS Interpreter)
if(NOT Python3_FOUND)
  message(STATUS "Python not found: skipping the released programs")
  return()
endif()
add_custom_target(released_tests ALL)
add_dependencies(released_tests qtree_cli)

# released_test(RELEASE NAME TEST_CLASS [PROGRAM...])
function(released_test release name)
  add_test(NAME released_${release}_${name}
           COMMAND Python3::Interpreter ${CMAKE_CURRENT_SOURCE_DIR}/${release}/commands.py
                   $<TARGET_FILE:qtree_cli> ${ARGN})
endfunction()

# As a user would build it: with none of our include paths, and no new warning.
function(released_program release name source)
  set(target released_${release}_${name})
  add_executable(${target} ${release}/${source})
  target_compile_options(${target} PRIVATE -O0 -Wall -Wextra -Werror)
  set_target_properties(${target} PROPERTIES C_STANDARD 99 EXPORT_COMPILE_COMMANDS OFF)
  target_link_libraries(${target} PRIVATE qtree::qtree ${ARGN})
endfunction()

foreach(release 0.1 1.0)
  set(prefix released_${release})
  released_program(${release} cxx program.cc qtree::ring)
  released_program(${release} c program.c)
  released_program(${release} c_binary program.c)
  target_include_directories(${prefix}_c_binary BEFORE PRIVATE ${release}/include)
  foreach(name cxx c c_binary)
    released_test(${release} ${name} Program $<TARGET_FILE:${prefix}_${name}>)
  endforeach()

  if(TARGET qtree::libraft)
    released_program(${release} libraft libraft.cc qtree::libraft)
    add_test(NAME ${prefix}_libraft COMMAND ${prefix}_libraft)
  endif()

  if(TARGET go_ring_peer)
    add_dependencies(released_tests qtree_shared)
    released_test(${release} go Program
                  ${QTREE_GO} run ${CMAKE_CURRENT_SOURCE_DIR}/${release}/program.go)
    set(go ${PROJECT_BINARY_DIR}/integrations/go)
    set_property(TEST ${prefix}_go PROPERTY ENVIRONMENT
      GO111MODULE=off GOPATH=${go}/gopath:${QTREE_ETCD_GOPATH} GOCACHE=${go}/cache CGO_ENABLED=1
      CGO_CFLAGS=-I${PROJECT_SOURCE_DIR}/include
      "CGO_LDFLAGS=-L${PROJECT_BINARY_DIR} -lqtree -Wl,-rpath,${PROJECT_BINARY_DIR}")
  endif()

  released_test(${release} files Files)
  released_test(${release} sidecar Sidecar)
  if(QTREE_HAS_NATS AND QTREE_NATS_SERVER)
    released_test(${release} broker Broker)
  endif()
  if(TARGET qtree_sim)
    released_test(${release} simulator Simulator)
  endif()
endforeach()

if(TARGET qtree_etcd)
  released_test(0.1 etcd Etcd)
endif()
if(TARGET qtree_zookeeper AND TARGET qtree_ovsdb AND TARGET qtree_ceph)
  released_test(1.0 readers Readers)
endif()
