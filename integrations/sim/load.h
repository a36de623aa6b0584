// How clients send requests to a log's leader in one run.

#ifndef QTREE_SIM_LOAD_H_
#define QTREE_SIM_LOAD_H_

#include "sim/random.h"
#include "sim/replica.h"

namespace qtree::sim {

// Steady, or in bursts, which give some leaders a long uncommitted tail and others none.
class Load {
 public:
  explicit Load(Random& random) : is_bursty_(random.Percent(60)) {}

  // For one tick. The calm at the end is always steady, so that it has commits.
  int DrawRequests(Host& host) const {
    Random& random = host.random();
    if (!is_bursty_ || host.now() >= kFaultsEnd) return random.Below(2);
    return random.Percent(20) ? random.OneOf({1, 1, 1, 12}) : 0;
  }

 private:
  bool is_bursty_;
};

}  // namespace qtree::sim

#endif  // QTREE_SIM_LOAD_H_
