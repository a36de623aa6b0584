option(QTREE_WITH_NATS "Support NATS JetStream, if its C client is found" ON)
if(DEFINED QTREE_NATS)  # The switch's name in version 0.1.
  set(QTREE_WITH_NATS ${QTREE_NATS})
endif()
# Not find_package: the client's config file insists on the static library too.
find_path(QTREE_NATS_INCLUDE_DIR nats/nats.h)
find_library(QTREE_NATS_LIBRARY nats)

if(QTREE_WITH_NATS AND QTREE_NATS_INCLUDE_DIR AND QTREE_NATS_LIBRARY)
  set(QTREE_HAS_NATS ON PARENT_SCOPE)
  find_package(simdjson REQUIRED)
  qtree_library(qtree_nats broker.cc connection.cc fences.cc forwarder.cc link.cc
                message.cc outbox.cc publisher.cc receiver.cc roll_call.cc routes.cc shards.cc
                stream_cursor.cc stream_reader.cc)
  target_include_directories(qtree_nats SYSTEM PRIVATE ${QTREE_NATS_INCLUDE_DIR})
  target_link_libraries(qtree_nats PUBLIC Threads::Threads
                        PRIVATE ${QTREE_NATS_LIBRARY} simdjson::simdjson)
else()
  message(STATUS "The NATS client is turned off or not found: skipping JetStream")
  qtree_library(qtree_nats without_nats.cc)
endif()
qtree_uses(qtree_nats qtree_live qtree_ring_reader)
