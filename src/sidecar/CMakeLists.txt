qtree_library(qtree_sidecar ring_input.cc ring_sink.cc)
qtree_uses(qtree_sidecar qtree_live qtree_ring_reader)
