qtree_library(qtree_test_support files.cc process.cc)
target_compile_definitions(qtree_test_support PRIVATE QTREE_BIN_DIR="${PROJECT_BINARY_DIR}/bin")
target_include_directories(qtree_test_support PUBLIC ${PROJECT_SOURCE_DIR}/tests)

qtree_library(qtree_cluster_support cluster.cc)
target_compile_options(qtree_cluster_support PRIVATE $<$<CONFIG:Release>:-O0>)
target_link_libraries(qtree_cluster_support PUBLIC qtree_test_support qtree_base GTest::gtest)

# qtree_cluster_test(NAME SOURCE...) starts real servers, and fails if they are not installed.
function(qtree_cluster_test target)
  qtree_test(${target} SOURCES ${ARGN} LIBRARIES qtree_cluster_support LABELS cluster)
  add_dependencies(${target} qtree_cli)
endfunction()
