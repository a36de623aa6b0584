enable_language(CXX)
add_executable(cxx_host host.cc)
target_link_libraries(cxx_host PRIVATE qtree::qtree)

# The C programs again, as C++11. They fail to build if qtree raises the standard.
set(CMAKE_CXX_STANDARD 11)
file(CONFIGURE OUTPUT old.h CONTENT "static_assert(__cplusplus == 201103L, \"not C++11\");\n")
set_source_files_properties(../adapter_host.c ../ring_host.c PROPERTIES LANGUAGE CXX
                            COMPILE_OPTIONS "-include;${CMAKE_CURRENT_BINARY_DIR}/old.h")
add_executable(old_host ../adapter_host.c)
target_link_libraries(old_host PRIVATE qtree::c)
add_executable(old_ring_host ../ring_host.c)
target_link_libraries(old_ring_host PRIVATE qtree::ring_c)
