if(NOT TARGET qtree_libraft)
  return()
endif()

add_test(NAME libraft_demo COMMAND qtree-libraft-demo)

qtree_executable(libraft_test_server server_main.cc)
target_link_libraries(libraft_test_server PRIVATE qtree_libraft_clusters)

qtree_test(libraft_test SOURCES observer_test.cc recount_test.cc sidecar_test.cc
           LIBRARIES qtree_libraft_clusters qtree_test_support)
add_dependencies(libraft_test libraft_test_server qtree-libraft-demo qtree_cli)
