qtree_library(qtree_restart_simulation OBJECT
  disk.cc host.cc oracle.cc seams.cc simulation.cc workload.cc)
target_compile_options(qtree_restart_simulation PRIVATE $<$<CONFIG:Release>:-O1>)
target_link_libraries(qtree_restart_simulation
  PUBLIC qtree_sidecar qtree_core_harness qtree_test_support)

qtree_test(restarts_test SOURCES simulation_test.cc LIBRARIES qtree_restart_simulation)
# See seams.cc. The last two are steady_clock::now and Engine::Create.
foreach(symbol fdatasync fsync ftruncate getrandom nanosleep open pwrite rename stat unlink write
        _ZNSt6chrono3_V212steady_clock3nowEv _ZN5qtree8internal6Engine6CreateENS_7OptionsE)
  target_link_options(restarts_test PRIVATE LINKER:--wrap=${symbol})
endforeach()
