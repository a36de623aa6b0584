# `cmake --install`, and the .deb.

include(CMakePackageConfigHelpers)

set_target_properties(qtree_base PROPERTIES EXPORT_NAME base)
set_target_properties(qtree_ring PROPERTIES EXPORT_NAME ring)
install(TARGETS qtree qtree_ring qtree_base qtree_c qtree_ring_c EXPORT qtreeTargets)
# Beside libqtree.so, -lqtree no longer names the archive.
file(CREATE_LINK libqtree.a ${PROJECT_BINARY_DIR}/libqtree_static.a SYMBOLIC)
install(FILES ${PROJECT_BINARY_DIR}/libqtree_static.a TYPE LIB)
set(pkgconfig_names qtree qtree-ring)
if(TARGET qtree_shared)
  install(TARGETS qtree_shared EXPORT qtreeTargets)
  list(APPEND pkgconfig_names qtree-shared)
endif()
install(DIRECTORY include/ integrations/libraft/include/
        TYPE INCLUDE)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/qtree)
install(EXPORT qtreeTargets NAMESPACE qtree:: DESTINATION ${package_dir})
# A program keeps working in every later release.
write_basic_package_version_file(qtreeConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
include(cmake/qtreeAbseil.cmake)
qtree_identify_abseil(own_abseil)
configure_file(cmake/qtreeConfig.cmake.in qtreeConfig.cmake @ONLY)
install(FILES cmake/qtreeAbseil.cmake ${PROJECT_BINARY_DIR}/qtreeConfig.cmake
        ${PROJECT_BINARY_DIR}/qtreeConfigVersion.cmake DESTINATION ${package_dir})

# Paths are relative to the .pc file, so that the installed tree can be moved.
set(pkgconfig_dir ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig)
file(RELATIVE_PATH include_from_pkgconfig ${pkgconfig_dir} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
# cgo refuses some of the linker flags in Abseil's own files, so it gets the libraries alone.
execute_process(COMMAND pkg-config --libs-only-L --libs-only-l absl_flat_hash_map
                OUTPUT_VARIABLE abseil_libraries OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
if(abseil_libraries)
  list(APPEND pkgconfig_names qtree-cgo)
endif()
foreach(name IN LISTS pkgconfig_names)
  configure_file(cmake/${name}.pc.in ${name}.pc @ONLY)
  install(FILES ${PROJECT_BINARY_DIR}/${name}.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endforeach()

install(FILES README.md TYPE DOC)
install(DIRECTORY docs TYPE DOC)

if(QTREE_BUILD_TOOLS)
  install(TARGETS qtree_cli)
  if(TARGET qtree_shared)
    add_dependencies(qtree_cli qtree_shared)  # Building the program is enough to install.
  endif()
  install(FILES deploy/alerts.yml DESTINATION ${CMAKE_INSTALL_DATADIR}/qtree)
  install(FILES deploy/qtree@.service deploy/qtree-forward@.service
          DESTINATION lib/systemd/system)
endif()

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The qtree maintainers")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION devel)
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "Checks the steps that Raft, Paxos, PBFT and HotStuff servers report against the
Quorum Tree abstraction. Has the qtree program, and the library for C++ and C.")
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)  # And run ldconfig.
# The static library links against Abseil.
set(CPACK_DEBIAN_PACKAGE_DEPENDS libabsl-dev)
include(CPack)
