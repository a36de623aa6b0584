# Not find_package, which would ask for curl, for a push client that is not used.
find_path(QTREE_PROMETHEUS_DIR prometheus/registry.h REQUIRED)
find_library(QTREE_PROMETHEUS_CORE prometheus-cpp-core REQUIRED)
find_path(QTREE_MICROHTTPD_DIR microhttpd.h REQUIRED)
find_library(QTREE_MICROHTTPD microhttpd REQUIRED)

qtree_library(qtree_live fetcher.cc live_check.cc metrics.cc output_queue.cc peer_link.cc peering.cc)
qtree_uses(qtree_live qtree_checkpoint qtree_picture qtree_print)
target_include_directories(qtree_live SYSTEM PRIVATE ${QTREE_PROMETHEUS_DIR} ${QTREE_MICROHTTPD_DIR})
target_link_libraries(qtree_live PRIVATE ${QTREE_PROMETHEUS_CORE} ${QTREE_MICROHTTPD})
target_sources(qtree_live PRIVATE
  status/editions.cc status/focus.cc
  status/http_client.cc status/http_server.cc status/json.cc status/overview.cc
  status/page.cc status/port.cc status/roll_call.cc status/socket.cc status/status.cc status/text.cc)
