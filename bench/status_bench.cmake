if(TARGET qtree_sidecar)
  target_sources(qtree_bench PRIVATE status_bench.cc)
  target_link_libraries(qtree_bench PRIVATE qtree_sidecar)
endif()
