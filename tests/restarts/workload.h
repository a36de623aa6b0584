// What a simulation's replicas report.

#ifndef QTREE_TESTS_RESTARTS_WORKLOAD_H_
#define QTREE_TESTS_RESTARTS_WORKLOAD_H_

#include <vector>

#include "qtree/event.h"
#include "restarts/dice.h"

namespace qtree::test::restarts {

struct Workload {
  Protocol protocol;
  // Each act bears on those before it, so a monitor is most worth restarting between two.
  std::vector<std::vector<Event>> acts;
  bool is_forgettable;  // It is made to outgrow the smallest budgets.
};

// Its sources are 0 to 3.
Workload InventWorkload(Dice& dice);

}  // namespace qtree::test::restarts

#endif  // QTREE_TESTS_RESTARTS_WORKLOAD_H_
