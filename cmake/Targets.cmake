# Flags go on our own targets, so that a host project's flags are left alone.

include(GNUInstallDirs)

if(PROJECT_IS_TOP_LEVEL)
  if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
  endif()
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
  set(CMAKE_CXX_EXTENSIONS OFF)
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
  if(QTREE_SANITIZE)
    add_compile_options(-fsanitize=${QTREE_SANITIZE} -fno-sanitize-recover=all
                        -fno-omit-frame-pointer)
    add_link_options(-fsanitize=${QTREE_SANITIZE})
  endif()
endif()

if(QTREE_BUILD_TESTS)
  enable_testing()
endif()

function(qtree_configure target)
  # A host in plain C knows no C++ features.
  target_compile_features(${target} PRIVATE cxx_std_20
                          INTERFACE $<$<BOOL:$<CXX_COMPILER_ID>>:cxx_std_20>)
  target_include_directories(${target}
    PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
           $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/integrations/adapters/include>
           $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>
    PRIVATE ${PROJECT_SOURCE_DIR}/src ${PROJECT_SOURCE_DIR}/integrations)
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wpedantic -Wshadow -Wconversion
                         -Wno-sign-conversion $<$<BOOL:${QTREE_WERROR}>:-Werror>)
  # GCC 12 sees overlapping copies in plain string concatenation: GCC bug 105329.
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
    target_compile_options(${target} PRIVATE -Wno-restrict)
  endif()
endfunction()

function(qtree_library target)
  add_library(${target} STATIC ${ARGN})
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON)
  target_compile_options(${target} PRIVATE -fno-semantic-interposition)
  qtree_configure(${target})
endfunction()

function(qtree_executable target)
  add_executable(${target} ${ARGN})
  qtree_configure(${target})
endfunction()

# qtree_test(NAME SOURCES ... LIBRARIES ... [LABELS threaded])
# Tests labelled `threaded` also run under ThreadSanitizer.
function(qtree_test target)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES;LABELS")
  qtree_executable(${target} ${arg_SOURCES})
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR}/tests)
  # Optimising test code takes far longer than it saves.
  target_compile_options(${target} PRIVATE $<$<CONFIG:Release>:-O0>)
  target_compile_definitions(${target} PRIVATE QTREE_SOURCE_DIR="${PROJECT_SOURCE_DIR}"
                             QTREE_BIN_DIR="${PROJECT_BINARY_DIR}/bin")
  target_link_libraries(${target} PRIVATE ${arg_LIBRARIES} GTest::gmock GTest::gtest_main)
  add_test(NAME ${target} COMMAND ${target} --gtest_brief=1)
  set_tests_properties(${target} PROPERTIES LABELS "${arg_LABELS}" TIMEOUT 600)
  if(threaded IN_LIST arg_LABELS)
    add_dependencies(threaded_tests ${target})
  endif()
endfunction()

if(QTREE_BUILD_TESTS)
  add_custom_target(threaded_tests)
endif()
