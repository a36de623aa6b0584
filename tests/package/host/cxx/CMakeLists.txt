enable_language(CXX)
add_executable(cxx_host host.cc)
target_link_libraries(cxx_host PRIVATE qtree::qtree)
