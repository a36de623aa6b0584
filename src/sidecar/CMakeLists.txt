# Not find_package, which would ask for curl, for a push client that is not used.
find_path(QTREE_PROMETHEUS_DIR prometheus/exposer.h REQUIRED)
find_library(QTREE_PROMETHEUS_CORE prometheus-cpp-core REQUIRED)
find_library(QTREE_PROMETHEUS_PULL prometheus-cpp-pull REQUIRED)

qtree_library(qtree_sidecar live_check.cc metrics.cc ring_sink.cc)
target_include_directories(qtree_sidecar SYSTEM PRIVATE ${QTREE_PROMETHEUS_DIR})
target_link_libraries(qtree_sidecar
  PUBLIC qtree_picture qtree_print qtree_ring_reader
  PRIVATE ${QTREE_PROMETHEUS_PULL} ${QTREE_PROMETHEUS_CORE})

target_sources(qtree_cli PRIVATE emit_command.cc monitor_command.cc)
target_link_libraries(qtree_cli PRIVATE qtree_sidecar)
