option(QTREE_WITH_GO "Test the Go packages, if Go is found" ON)
if(NOT QTREE_WITH_GO)
  return()
endif()
# Go builds the package itself; CMake only tests it. Go cannot link a sanitised or foreign library.
if(NOT QTREE_BUILD_TESTS OR QTREE_SANITIZE OR CMAKE_CROSSCOMPILING OR NOT TARGET qtree_shared)
  return()
endif()
find_program(QTREE_GO go)
find_path(QTREE_ETCD_GOPATH src/go.etcd.io/etcd/raft/raft.go PATHS /usr/share/gocode)
if(NOT (QTREE_GO AND EXISTS ${QTREE_ETCD_GOPATH}/src/github.com/hashicorp/raft))
  message(STATUS "Go, or the source of etcd's or hashicorp's raft, not found: skipping the Go tests")
  return()
endif()

set(here ${CMAKE_CURRENT_BINARY_DIR})
file(MAKE_DIRECTORY ${here}/gopath/src)
file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${here}/gopath/src/qtree SYMBOLIC)

set(go_env GO111MODULE=off GOPATH=${here}/gopath:${QTREE_ETCD_GOPATH} GOCACHE=${here}/cache
    QTREE_PROGRAM=$<TARGET_FILE:qtree_cli>)
set(go_test ${QTREE_GO} test -v -vet=off -count=1)

add_test(NAME go_test COMMAND ${go_test} qtree qtree/etcdraft)
add_test(NAME go_hashicorp_test COMMAND ${go_test} -timeout 1h qtree/hashiraft)
set_property(TEST go_test go_hashicorp_test PROPERTY ENVIRONMENT ${go_env} CGO_ENABLED=1
  CGO_CFLAGS=-I${PROJECT_SOURCE_DIR}/include
  "CGO_LDFLAGS=-L${PROJECT_BINARY_DIR} -lqtree -Wl,-rpath,${PROJECT_BINARY_DIR}")

add_test(NAME go_pure_test COMMAND ${go_test} qtree/event qtree/adapter qtree/teller qtree/ring)
# The hooks must leave out the cgo package. Building their libraries a second time would be slow.
add_test(NAME go_pure_hooks COMMAND ${QTREE_GO} list -deps qtree/etcdraft qtree/hashiraft)
set_tests_properties(go_pure_hooks PROPERTIES FAIL_REGULAR_EXPRESSION "\nqtree\n")
set_property(TEST go_pure_test go_pure_hooks PROPERTY ENVIRONMENT ${go_env} CGO_ENABLED=0)

if(PROJECT_IS_TOP_LEVEL)
  add_test(NAME go_from_outside COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/use-from-outside
           ${PROJECT_SOURCE_DIR} ${PROJECT_BINARY_DIR})
  set_tests_properties(go_from_outside PROPERTIES ENVIRONMENT GOCACHE=${here}/cache
                       RESOURCE_LOCK install_manifest)
endif()

qtree_executable(go_ring_peer internal/ringbench/peer/peer.cc)
target_link_libraries(go_ring_peer PRIVATE qtree::ring)
add_custom_target(go_ring_bench USES_TERMINAL
  COMMAND ${CMAKE_COMMAND} -E env ${go_env} CGO_ENABLED=0
          ${QTREE_GO} run qtree/internal/ringbench $<TARGET_FILE:go_ring_peer>)
