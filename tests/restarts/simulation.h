// One seeded run of `qtree monitor --shm --state`, through many lives of the monitor.
//
// Real producers write to real rings, and the monitor's own loop reads them and keeps its
// checkpoint, all on one thread. Between its lives it gets other workers and budgets. It is stopped
// and killed, its disk fills, fails and stalls, the power is cut, and /dev/shm is emptied.

#ifndef QTREE_TESTS_RESTARTS_SIMULATION_H_
#define QTREE_TESTS_RESTARTS_SIMULATION_H_

#include <cstdint>
#include <string>

namespace qtree::test::restarts {

struct Story {
  std::string fault;       // What the monitor got wrong, if anything.
  std::string transcript;  // What was done to it, and all that it printed.
};

// `directory` is emptied, and then holds the checkpoint.
Story Simulate(std::uint64_t seed, const std::string& directory);

}  // namespace qtree::test::restarts

#endif  // QTREE_TESTS_RESTARTS_SIMULATION_H_
