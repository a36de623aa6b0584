# libqtree.so: the static libraries' own objects, with only the API exported.

# An Abseil of archives goes inside it, which needs them to be position-independent.
get_target_property(abseil_is_imported absl::raw_hash_set IMPORTED)
get_target_property(abseil_type absl::raw_hash_set TYPE)
if(abseil_is_imported AND abseil_type STREQUAL "STATIC_LIBRARY")
  try_compile(QTREE_ABSEIL_CAN_BE_SHARED
    SOURCE_FROM_CONTENT table.cc "#include <absl/container/flat_hash_map.h>
                                  int main() { return absl::flat_hash_map<int, int>()[0]; }"
    CXX_STANDARD 20 COMPILE_DEFINITIONS -fPIC LINK_OPTIONS -shared
    LINK_LIBRARIES absl::flat_hash_map)
  if(NOT QTREE_ABSEIL_CAN_BE_SHARED)
    message(STATUS "This Abseil was not built with -fPIC: skipping libqtree.so")
    return()
  endif()
endif()

add_library(qtree_shared SHARED $<TARGET_OBJECTS:qtree_base>)
add_library(qtree::shared ALIAS qtree_shared)
target_link_libraries(qtree_shared PRIVATE qtree)
target_include_directories(qtree_shared INTERFACE ${QTREE_PUBLIC_HEADERS})

set(exports ${PROJECT_BINARY_DIR}/exports.map)
configure_file(cmake/exports.map.in ${exports} @ONLY)
# It calls its own functions even beside another qtree, and stays loaded for its threads' sake.
target_link_options(qtree_shared PRIVATE LINKER:--version-script=${exports}
                    LINKER:--as-needed,-Bsymbolic-functions,-z,nodelete)
set_target_properties(qtree_shared PROPERTIES
  OUTPUT_NAME qtree EXPORT_NAME shared VERSION ${PROJECT_VERSION} SOVERSION 1
  LINKER_LANGUAGE CXX LINK_DEPENDS ${exports}
  LINK_LIBRARY_OVERRIDE "WHOLE_ARCHIVE,qtree,qtree_ring")
if(NOT PROJECT_IS_TOP_LEVEL)
  set_target_properties(qtree_shared PROPERTIES EXCLUDE_FROM_ALL ON)
endif()
