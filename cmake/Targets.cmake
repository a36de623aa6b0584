# Flags go on our own targets, so that a host project's flags are left alone.

include(CheckCXXCompilerFlag)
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

# Intel's Skylake family decodes a jump afresh each time if it touches a 32-byte boundary, which
# costs the checker's loops up to a third of their speed.
set(QTREE_PAD_JUMPS -mbranches-within-32B-boundaries)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  set(QTREE_PAD_JUMPS -Wa,${QTREE_PAD_JUMPS})
endif()
check_cxx_compiler_flag(${QTREE_PAD_JUMPS} QTREE_CAN_PAD_JUMPS)

# A folder includes only folders below it. src/ is on no include path: each folder is reached
# through a directory that holds a link to it alone, and a target has those of the targets that it
# uses. Anything else is "No such file or directory".
function(qtree_show_own_folder target)
  cmake_path(GET CMAKE_CURRENT_SOURCE_DIR FILENAME name)
  set(view ${CMAKE_CURRENT_BINARY_DIR}/view)
  file(MAKE_DIRECTORY ${view})
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${view}/${name} SYMBOLIC)
  set_property(TARGET ${target} APPEND PROPERTY QTREE_VISIBLE_FOLDERS ${view})
endfunction()

# Lets `target` include the folders of the other targets, and those that they use.
function(qtree_sees target)
  get_target_property(folders ${target} QTREE_VISIBLE_FOLDERS)
  foreach(used IN LISTS ARGN)
    if(NOT TARGET ${used})
      message(FATAL_ERROR "${target} cannot use ${used}, which is not below it in CMakeLists.txt")
    endif()
    get_target_property(more ${used} QTREE_VISIBLE_FOLDERS)
    list(APPEND folders ${more})
  endforeach()
  list(REMOVE_DUPLICATES folders)
  set_property(TARGET ${target} PROPERTY QTREE_VISIBLE_FOLDERS ${folders})
endfunction()

# The same, and links them.
function(qtree_uses target)
  qtree_sees(${target} ${ARGN})
  target_link_libraries(${target} PUBLIC ${ARGN})
endfunction()

set(QTREE_PUBLIC_HEADERS $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

function(qtree_configure target)
  # A host in plain C knows no C++ features.
  target_compile_features(${target} PRIVATE cxx_std_20
                          INTERFACE $<$<BOOL:$<CXX_COMPILER_ID>>:cxx_std_20>)
  target_include_directories(${target}
    PUBLIC ${QTREE_PUBLIC_HEADERS}
    PRIVATE $<TARGET_PROPERTY:${target},QTREE_VISIBLE_FOLDERS>)
  # Tests and benchmarks may look anywhere.
  file(RELATIVE_PATH folder ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_SOURCE_DIR})
  if(folder MATCHES "^(tests|bench)")
    target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR}/src
                               ${PROJECT_SOURCE_DIR}/integrations)
  else()
    qtree_show_own_folder(${target})
  endif()
  # A host may turn these off for everything. Its flags come first.
  if(NOT PROJECT_IS_TOP_LEVEL OR CMAKE_CXX_FLAGS MATCHES "-fno-(exceptions|rtti)")
    target_compile_options(${target} PRIVATE "$<$<COMPILE_LANGUAGE:CXX>:-fexceptions;-frtti>")
  endif()
  # A switch without a default is how a new rule, kind or protocol finds the places that need it.
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wpedantic -Wshadow -Wconversion
                         -Wno-sign-conversion -Werror=switch $<$<BOOL:${QTREE_WERROR}>:-Werror>)
  # Clang takes minutes to pad unoptimised or sanitized code.
  if(QTREE_CAN_PAD_JUMPS AND NOT QTREE_SANITIZE AND NOT folder MATCHES "^tests")
    target_compile_options(${target} PRIVATE
      $<$<AND:$<COMPILE_LANGUAGE:CXX>,$<CONFIG:Release,RelWithDebInfo>>:${QTREE_PAD_JUMPS}>)
  endif()
  # GCC 12 sees overlapping copies in plain string concatenation: GCC bug 105329.
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
    target_compile_options(${target} PRIVATE -Wno-restrict)
  endif()
  # Clang 19 blames us for a deprecated call inside libstdc++'s stable_sort and stable_partition.
  if(CMAKE_CXX_COMPILER_ID STREQUAL "Clang" AND CMAKE_CXX_COMPILER_VERSION VERSION_GREATER_EQUAL 19)
    target_compile_options(${target} PRIVATE -Wno-deprecated-declarations)
  endif()
endfunction()

# qtree_library(NAME [OBJECT] SOURCE...)
function(qtree_library target)
  set(kind STATIC)
  if(OBJECT IN_LIST ARGN)
    set(kind "")
  endif()
  add_library(${target} ${kind} ${ARGN})
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON
                        VISIBILITY_INLINES_HIDDEN ON)
  target_compile_options(${target} PRIVATE -fno-semantic-interposition)
  qtree_configure(${target})
endfunction()

function(qtree_executable target)
  add_executable(${target} ${ARGN})
  qtree_configure(${target})
endfunction()

# qtree_test(NAME SOURCES ... LIBRARIES ... [LABELS threaded])
# Tests labelled `threaded` also run under ThreadSanitizer, as do all of the transports' folders.
function(qtree_test target)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES;LABELS")
  if(CMAKE_CURRENT_SOURCE_DIR MATCHES "/tests/(shm|c_api|sidecar|nats)$")
    list(APPEND arg_LABELS threaded)
  endif()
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
