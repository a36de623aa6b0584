# Not find_package, which would ask for curl, for a push client that is not used.
find_path(QTREE_PROMETHEUS_DIR prometheus/exposer.h REQUIRED)
find_library(QTREE_PROMETHEUS_CORE prometheus-cpp-core REQUIRED)
find_library(QTREE_PROMETHEUS_PULL prometheus-cpp-pull REQUIRED)

qtree_library(qtree_live live_check.cc metrics.cc spool.cc)
qtree_uses(qtree_live qtree_picture qtree_print)
qtree_sees(qtree_live qtree_runtime)
target_include_directories(qtree_live SYSTEM PRIVATE ${QTREE_PROMETHEUS_DIR})
target_link_libraries(qtree_live PRIVATE ${QTREE_PROMETHEUS_PULL} ${QTREE_PROMETHEUS_CORE})
