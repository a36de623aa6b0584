option(QTREE_WITH_ZOOKEEPER "Read ZooKeeper's transaction logs" ON)
if(NOT QTREE_WITH_ZOOKEEPER)
  return()
endif()
find_package(ZLIB REQUIRED)

qtree_library(qtree_zookeeper ensemble.cc history.cc input.cc srvr.cc txn_log.cc)
qtree_uses(qtree_zookeeper qtree_members)
target_link_libraries(qtree_zookeeper PRIVATE ZLIB::ZLIB)
