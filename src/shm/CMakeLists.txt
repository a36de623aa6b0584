qtree_library(qtree_ring_producer OBJECT
  dead_rings.cc file.cc own_ring.cc reset_note.cc ring_producer.cc roll.cc send_order.cc)
qtree_uses(qtree_ring_producer qtree_base)

qtree_library(qtree_ring_reader
  attached_ring.cc bookmark.cc bus_guard.cc gate.cc ledger.cc reclaimer.cc reset_queue.cc
  ring_reader.cc ring_set.cc)
qtree_sees(qtree_ring_reader qtree_base)
target_link_libraries(qtree_ring_reader PUBLIC qtree_ring)
set_target_properties(qtree_ring_reader PROPERTIES EXCLUDE_FROM_ALL ON)
