# A user's project that has an Abseil of its own, of which only the identity is here.
cmake_minimum_required(VERSION 3.25)
project(host CXX)

file(WRITE ${PROJECT_BINARY_DIR}/absl/base/config.h "\n#define ABSL_LTS_RELEASE_VERSION 20990101\n")
file(WRITE ${PROJECT_BINARY_DIR}/absl/base/options.h "")
foreach(name config btree flat_hash_map)
  add_library(${name} INTERFACE)
  add_library(absl::${name} ALIAS ${name})
  target_include_directories(${name} INTERFACE $<BUILD_INTERFACE:${PROJECT_BINARY_DIR}>)
endforeach()

find_package(qtree REQUIRED ${COMPONENT})
add_executable(cxx_host ../host/cxx/host.cc)
target_compile_features(cxx_host PRIVATE cxx_std_20)
target_compile_options(cxx_host PRIVATE -fno-exceptions)
target_link_libraries(cxx_host PRIVATE ${LIBRARY})
