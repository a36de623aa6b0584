qtree_library(qtree_test_support files.cc process.cc)
target_compile_definitions(qtree_test_support PRIVATE QTREE_BIN_DIR="${PROJECT_BINARY_DIR}/bin")
target_include_directories(qtree_test_support PUBLIC ${PROJECT_SOURCE_DIR}/tests)
