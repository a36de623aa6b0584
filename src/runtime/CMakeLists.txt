qtree_library(qtree_runtime OBJECT
  checker.cc courier.cc engine.cc fork_guard.cc monitor.cc notifier.cc outlet.cc recent_events.cc recorder.cc
  runtime.cc worker.cc)
qtree_uses(qtree_runtime qtree_bulletin)
target_include_directories(qtree_runtime SYSTEM PRIVATE ${QTREE_CONCURRENTQUEUE_DIR})
target_link_libraries(qtree_runtime PRIVATE absl::cleanup Threads::Threads)
