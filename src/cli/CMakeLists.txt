find_package(CLI11 REQUIRED)

qtree_library(qtree_print console.cc input_flags.cc print.cc)
target_link_libraries(qtree_print PUBLIC qtree_trace)

# Other directories add their commands with target_sources.
qtree_executable(qtree_cli check_command.cc convert_command.cc main.cc)
set_target_properties(qtree_cli PROPERTIES OUTPUT_NAME qtree)
target_compile_definitions(qtree_cli PRIVATE QTREE_VERSION="${PROJECT_VERSION}")
target_link_libraries(qtree_cli PRIVATE qtree_print CLI11::CLI11)
