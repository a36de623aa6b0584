option(QTREE_WITH_GO "Test the Go packages, if Go is found" ON)
if(NOT QTREE_WITH_GO)
  return()
endif()
# Go builds the package itself; CMake only tests it. Go cannot link a sanitised or foreign library.
if(NOT QTREE_BUILD_TESTS OR QTREE_SANITIZE OR CMAKE_CROSSCOMPILING)
  return()
endif()
find_program(QTREE_GO go)
find_program(QTREE_GOFMT gofmt)
find_path(QTREE_ETCD_GOPATH src/go.etcd.io/etcd/raft/raft.go PATHS /usr/share/gocode)
if(NOT (QTREE_GO AND QTREE_GOFMT AND QTREE_ETCD_GOPATH))
  message(STATUS "Go or etcd's Go source not found: skipping the Go tests")
  return()
endif()

# The C API as one shared library, so that Go need not be told what it depends on.
set(here ${CMAKE_CURRENT_BINARY_DIR})
add_library(qtree_for_go SHARED $<TARGET_OBJECTS:qtree_base>)
set_target_properties(qtree_for_go PROPERTIES LINKER_LANGUAGE CXX LIBRARY_OUTPUT_DIRECTORY ${here})
target_link_libraries(qtree_for_go PRIVATE qtree)
target_link_options(qtree_for_go PRIVATE LINKER:--undefined=qtree_monitor_create
                    LINKER:--undefined=qtree_ring_open)

file(MAKE_DIRECTORY ${here}/gopath/src)
file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${here}/gopath/src/qtree SYMBOLIC)

add_test(NAME go_format COMMAND ${QTREE_GOFMT} -l ${CMAKE_CURRENT_SOURCE_DIR})
set_tests_properties(go_format PROPERTIES FAIL_REGULAR_EXPRESSION "\\.go")
add_test(NAME go_vet COMMAND ${QTREE_GO} vet qtree qtree/etcdraft)
add_test(NAME go_test COMMAND ${QTREE_GO} test -v -vet=off -count=1 qtree qtree/etcdraft)
set_property(TEST go_vet go_test PROPERTY ENVIRONMENT
  GO111MODULE=off GOPATH=${here}/gopath:${QTREE_ETCD_GOPATH} GOCACHE=${here}/cache CGO_ENABLED=1
  CGO_CFLAGS=-I${PROJECT_SOURCE_DIR}/include "CGO_LDFLAGS=-L${here} -lqtree_for_go -Wl,-rpath,${here}"
  QTREE_PROGRAM=$<TARGET_FILE:qtree_cli>)
