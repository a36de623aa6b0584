# A sanitised library cannot be linked into a plain program.
if(QTREE_SANITIZE)
  return()
endif()

set(routes find_package pkg_config add_subdirectory fetch_content)
find_program(QTREE_SHLIBDEPS dpkg-shlibdeps)
if(QTREE_SHLIBDEPS)
  list(APPEND routes deb)
endif()
foreach(route IN LISTS routes)
  add_test(NAME package_${route}
           COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/use-package ${route} ${PROJECT_SOURCE_DIR}
                   ${PROJECT_BINARY_DIR})
  # Installing writes a manifest into the build directory.
  if(route MATCHES "find_package|pkg_config|deb")
    set_tests_properties(package_${route} PROPERTIES RESOURCE_LOCK install_manifest)
  endif()
endforeach()

add_test(NAME docs_examples
         COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/compile-examples ${PROJECT_SOURCE_DIR}
                 ${CMAKE_C_COMPILER} ${CMAKE_CXX_COMPILER})
