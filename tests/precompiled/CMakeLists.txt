# Parses the standard library and GoogleTest once for each build, instead of once for each target.
# That would hide a missing #include, so scripts/lint goes without it.

set(standard <algorithm> <array> <atomic> <charconv> <chrono> <condition_variable> <deque>
    <filesystem> <functional> <map> <memory> <mutex> <optional> <set> <span> <string> <thread>
    <variant> <vector>)
set(empty ${CMAKE_CURRENT_BINARY_DIR}/empty.cc)
file(CONFIGURE OUTPUT ${empty} CONTENT "")

# A header serves only code that is optimised and placed as it was, so there are two.
qtree_library(precompiled_for_libraries OBJECT ${empty})
target_precompile_headers(precompiled_for_libraries PRIVATE ${standard})

add_library(precompiled_for_tests OBJECT ${empty})
qtree_configure(precompiled_for_tests)
target_precompile_headers(precompiled_for_tests PRIVATE ${standard} <random> <gmock/gmock.h>)
target_compile_options(precompiled_for_tests PRIVATE -O0)
target_link_libraries(precompiled_for_tests PRIVATE GTest::gmock)

get_property(folders DIRECTORY ${PROJECT_SOURCE_DIR} PROPERTY SUBDIRECTORIES)
list(REMOVE_ITEM folders ${CMAKE_CURRENT_SOURCE_DIR})
foreach(folder IN LISTS folders)
  get_property(targets DIRECTORY ${folder} PROPERTY BUILDSYSTEM_TARGETS)
  foreach(target IN LISTS targets)
    get_target_property(options ${target} COMPILE_OPTIONS)
    get_target_property(libraries ${target} LINK_LIBRARIES)
    get_target_property(sources ${target} SOURCES)
    foreach(source IN LISTS sources)
      get_source_file_property(own ${folder}/${source} DIRECTORY ${folder} COMPILE_OPTIONS)
      if(own)
        set_source_files_properties(${folder}/${source} DIRECTORY ${folder}
                                    PROPERTIES SKIP_PRECOMPILE_HEADERS ON)
      endif()
    endforeach()
    if(options MATCHES "-O[1-3]" OR sources MATCHES "\\.c(;|$)")
      continue()
    elseif(GTest::gtest_main IN_LIST libraries)  # From qtree_test, and below from qtree_library.
      target_precompile_headers(${target} REUSE_FROM precompiled_for_tests)
    elseif(-fno-semantic-interposition IN_LIST options AND NOT options MATCHES "-O0")
      target_precompile_headers(${target} REUSE_FROM precompiled_for_libraries)
      # With it, GCC 12 reports its bug 105329 in std::string under these names too.
      target_compile_options(${target} PRIVATE
        "$<$<CXX_COMPILER_ID:GNU>:-Wno-stringop-overflow;-Wno-stringop-overread;-Wno-array-bounds>")
    endif()
  endforeach()
endforeach()
