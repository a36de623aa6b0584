option(QTREE_NATS "Support NATS JetStream, if its C client is found" ON)
# Not find_package: the client's config file insists on the static library too.
find_path(QTREE_NATS_INCLUDE_DIR nats/nats.h)
find_library(QTREE_NATS_LIBRARY nats)
if(NOT (QTREE_NATS AND QTREE_NATS_INCLUDE_DIR AND QTREE_NATS_LIBRARY))
  message(STATUS "The NATS client is turned off or not found: skipping JetStream")
  target_sources(qtree_cli PRIVATE without_nats.cc)
  return()
endif()

qtree_library(qtree_nats broker.cc connection.cc message.cc outbox.cc publisher.cc receiver.cc
              stream_reader.cc)
target_include_directories(qtree_nats SYSTEM PRIVATE ${QTREE_NATS_INCLUDE_DIR})
target_link_libraries(qtree_nats PUBLIC qtree_print Threads::Threads PRIVATE ${QTREE_NATS_LIBRARY})

target_sources(qtree_cli PRIVATE forward_command.cc routes.cc)
target_link_libraries(qtree_cli PRIVATE qtree_nats)
