# A sanitised library cannot be linked into a plain program.
if(QTREE_SANITIZE)
  return()
endif()

# Installing needs the program.
add_custom_target(package_tests ALL)
add_dependencies(package_tests qtree_cli)

# A script of this folder. Exit code 77 says that it does not apply to this machine.
function(script_test name script)
  add_test(NAME ${name} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/${script} ${ARGN})
  set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77
                       ENVIRONMENT GLIBC_TUNABLES=glibc.malloc.hugetlb=1)  # Compilers run faster.
endfunction()

set(routes find_package pkg_config add_subdirectory)
find_program(QTREE_SHLIBDEPS dpkg-shlibdeps)
if(QTREE_SHLIBDEPS)
  list(APPEND routes deb)
endif()
if(QTREE_CONCURRENTQUEUE_HEADER)
  list(APPEND routes fetch_content)
  script_test(other_queue_blocks alter-queue ${PROJECT_SOURCE_DIR} ${CMAKE_CXX_COMPILER}
              ${QTREE_CONCURRENTQUEUE_HEADER})
endif()
foreach(route IN LISTS routes)
  script_test(package_${route} use-package ${route} ${PROJECT_SOURCE_DIR} ${PROJECT_BINARY_DIR}
              ${QTREE_CONCURRENTQUEUE_HEADER})
  # Installing writes a manifest into the build directory.
  if(route MATCHES "find_package|pkg_config|deb")
    set_tests_properties(package_${route} PROPERTIES RESOURCE_LOCK install_manifest)
  endif()
endforeach()

if(TARGET qtree_libraft)
  script_test(other_libraft alter-libraft ${PROJECT_SOURCE_DIR} ${QTREE_LIBRAFT_DIR})
endif()

script_test(old_standards include-in-old-code ${PROJECT_SOURCE_DIR} ${CMAKE_CXX_COMPILER})
if(TARGET qtree_shared)
  script_test(shared_library load-shared $<TARGET_FILE:qtree_shared> ${PROJECT_SOURCE_DIR}/include)
endif()

script_test(docs_examples compile-examples ${PROJECT_SOURCE_DIR} ${CMAKE_C_COMPILER}
            ${CMAKE_CXX_COMPILER})

# A line for each target, from the bottom folder up: its folder, then its include path.
get_property(folders DIRECTORY ${PROJECT_SOURCE_DIR} PROPERTY SUBDIRECTORIES)
list(FILTER folders INCLUDE REGEX "/(src|integrations)/[^/]+$")
set(lines "")
foreach(folder IN LISTS folders)
  get_property(targets DIRECTORY ${folder} PROPERTY BUILDSYSTEM_TARGETS)
  foreach(target IN LISTS targets)
    get_target_property(visible ${target} QTREE_VISIBLE_FOLDERS)
    if(visible)
      string(APPEND lines "${folder}:$<JOIN:$<TARGET_PROPERTY:${target},INCLUDE_DIRECTORIES>,:>\n")
    endif()
  endforeach()
endforeach()
file(GENERATE OUTPUT include_paths.txt CONTENT "${lines}")
script_test(no_upward_includes include-upwards ${CMAKE_CXX_COMPILER}
            ${CMAKE_CURRENT_BINARY_DIR}/include_paths.txt)
