if(NOT TARGET qtree_sim)
  return()
endif()

qtree_test(picture_test
  SOURCES command_test.cc harm_test.cc scene_test.cc shrink_test.cc viewer_test.cc
  LIBRARIES qtree_picture qtree_sim qtree_core_harness qtree_test_support)
add_dependencies(picture_test qtree_cli)
