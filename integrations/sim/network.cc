#include "sim/network.h"

namespace qtree::sim {

Network::Network(Random& random, Stats& stats)
    : random_(random),
      stats_(stats),
      loss_percent_(random.OneOf({0, 3, 10, 20})),
      duplicate_percent_(random.OneOf({0, 5, 20})),
      delay_percent_(random.OneOf({0, 3, 15})) {}

int Network::DrawCopies() {
  if (random_.Percent(loss_percent_)) {
    ++stats_[Stat::kLostMessages];
    return 0;
  }
  if (!random_.Percent(duplicate_percent_)) return 1;
  ++stats_[Stat::kDuplicatedMessages];
  return 2;
}

Time Network::DrawLatency() {
  if (!random_.Percent(delay_percent_)) return random_.Between(1, 4);
  ++stats_[Stat::kDelayedMessages];
  return random_.Between(5, 120);  // Long enough to outlast an election.
}

void Network::Isolate(MachineId machine) { Separate(1U << machine); }

void Network::Isolate(MachineId machine, MachineId companion) {
  Separate(1U << machine | 1U << companion);
}

void Network::Split() { Separate(random_.Below(1 << kMaxMachines)); }

void Network::Separate(unsigned one_side) {
  ++stats_[Stat::kPartitions];
  for (MachineId from = 0; from < kMaxMachines; ++from) {
    for (MachineId to = 0; to < kMaxMachines; ++to) {
      cut_[from][to] = (one_side >> from & 1U) != (one_side >> to & 1U);
    }
  }
}

void Network::CutSomeLinks() {
  ++stats_[Stat::kPartitions];
  for (MachineId from = 0; from < kMaxMachines; ++from) {
    for (MachineId to = 0; to < kMaxMachines; ++to) {
      cut_[from][to] = from != to && random_.Percent(30);
    }
  }
}

void Network::Calm() {
  Heal();
  loss_percent_ = duplicate_percent_ = delay_percent_ = 0;
}

}  // namespace qtree::sim
