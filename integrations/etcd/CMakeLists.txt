find_path(QTREE_PROTOZERO_DIR protozero/pbf_reader.hpp)
find_library(QTREE_ISAL isal)
if(NOT (QTREE_PROTOZERO_DIR AND QTREE_ISAL))
  message(STATUS "protozero or ISA-L not found: skipping the etcd input formats")
  return()
endif()
find_package(fmt REQUIRED)
find_package(simdjson REQUIRED)

qtree_library(qtree_etcd member_history.cc state_trace.cc state_trace_input.cc wal_input.cc
              wal_reader.cc wal_record.cc)
target_include_directories(qtree_etcd SYSTEM PUBLIC ${QTREE_PROTOZERO_DIR})
target_link_libraries(qtree_etcd PUBLIC qtree_trace PRIVATE simdjson::simdjson ${QTREE_ISAL})

target_sources(qtree_cli PRIVATE register_formats.cc)
target_link_libraries(qtree_cli PRIVATE qtree_etcd)
