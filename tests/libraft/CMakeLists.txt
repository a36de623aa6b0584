if(NOT TARGET qtree_libraft)
  return()
endif()

add_test(NAME libraft_demo COMMAND qtree-libraft-demo)
add_test(NAME libraft_example COMMAND ${PROJECT_SOURCE_DIR}/integrations/libraft/example/run
         $<TARGET_FILE:qtree-libraft-example>)

qtree_executable(libraft_test_server server_main.cc)
target_link_libraries(libraft_test_server PRIVATE qtree_libraft_clusters)
qtree_executable(libraft_faulty_server faulty_server_main.cc)
target_link_libraries(libraft_faulty_server PRIVATE qtree_libraft_clusters)

qtree_test(libraft_test SOURCES embedded_test.cc observer_test.cc recount_test.cc sidecar_test.cc
           LIBRARIES qtree_libraft_clusters qtree_test_support)
add_dependencies(libraft_test libraft_faulty_server libraft_test_server qtree-libraft-demo
                 qtree-libraft-example qtree_cli)
