find_package(CLI11 REQUIRED)

qtree_executable(qtree_cli
  catalog.cc check_command.cc convert_command.cc emit_command.cc flags.cc forward_command.cc main.cc
  monitor_command.cc order_commands.cc shrink_command.cc status_command.cc)
set_target_properties(qtree_cli PROPERTIES OUTPUT_NAME qtree)
target_compile_definitions(qtree_cli PRIVATE QTREE_VERSION="${PROJECT_VERSION}")
target_link_libraries(qtree_cli PRIVATE CLI11::CLI11)
qtree_uses(qtree_cli qtree_sidecar qtree_nats)

foreach(integration sim etcd ovsdb zookeeper ceph cometbft)
  if(TARGET qtree_${integration})
    string(TOUPPER ${integration} name)
    target_compile_definitions(qtree_cli PRIVATE QTREE_HAS_${name})
    qtree_uses(qtree_cli qtree_${integration})
  endif()
endforeach()
if(TARGET qtree_sim)
  target_sources(qtree_cli PRIVATE sim_command.cc)
endif()
