#include "libraft/simulated_cluster.h"

#include <algorithm>
#include <stdexcept>
#include <string>

namespace qtree::libraft {
namespace {

constexpr unsigned kEagerTimeoutMs = 1000;
constexpr unsigned kPatientTimeoutMs = 1900;
constexpr raft_time kSimulatedPatienceMs = 60'000;
constexpr unsigned kSimulatedClients = 16;

}  // namespace

SimulatedCluster::SimulatedCluster(unsigned size) {
  Require(raft_fixture_initialize(&fixture_), "raft_fixture_initialize");
  for (unsigned i = 0; i < size; ++i) {
    Require(raft_fixture_grow(&fixture_, &registers_.emplace_back().fsm()), "raft_fixture_grow");
    // The simulator copies the leader's log at every step, so keep that short.
    raft_set_snapshot_threshold(&server(i), 2 * kSimulatedClients);
    raft_set_snapshot_trailing(&server(i), 4 * kSimulatedClients);
  }
  raft_configuration voters;
  Require(raft_fixture_configuration(&fixture_, size, &voters), "raft_fixture_configuration");
  const int status = raft_fixture_bootstrap(&fixture_, &voters);
  raft_configuration_close(&voters);
  Require(status, "raft_fixture_bootstrap");
}

SimulatedCluster::~SimulatedCluster() { raft_fixture_close(&fixture_); }

void SimulatedCluster::ReportTo(Monitor& monitor) {
  for (unsigned i = 0; i < fixture_.n; ++i) {
    producers_.push_back(monitor.NewProducer('n' + std::to_string(i + 1)));
    observers_.emplace_back(server(i), producers_.back(), /*group=*/0, /*life=*/1);
  }
}

void SimulatedCluster::Start() { Require(raft_fixture_start(&fixture_), "raft_fixture_start"); }

void SimulatedCluster::Elect(unsigned i) {
  raft_term newest_term = 0;
  for (unsigned j = 0; j < fixture_.n; ++j) {
    const unsigned timeout_ms = j == i ? kEagerTimeoutMs : kPatientTimeoutMs;
    raft_fixture_set_randomized_election_timeout(&fixture_, j, timeout_ms);
    // That call applies only from the next time that the timer is reset.
    raft& other = server(j);
    if (other.state == RAFT_FOLLOWER) other.follower_state.randomized_election_timeout = timeout_ms;
    if (other.state == RAFT_LEADER) newest_term = std::max(newest_term, other.current_term);
  }
  RunUntil([&] { return server(i).state == RAFT_LEADER && server(i).current_term > newest_term; });
}

void SimulatedCluster::CutOff(unsigned i) {
  Heal();
  for (unsigned j = 0; j < fixture_.n; ++j) {
    if (j == i) continue;
    raft_fixture_saturate(&fixture_, i, j);
    raft_fixture_saturate(&fixture_, j, i);
  }
}

void SimulatedCluster::Heal() {
  for (unsigned i = 0; i < fixture_.n; ++i) {
    for (unsigned j = 0; j < fixture_.n; ++j) {
      if (j != i) raft_fixture_desaturate(&fixture_, i, j);
    }
  }
}

void SimulatedCluster::Write(unsigned i, std::uint64_t value) {
  if (!registers_[i].Write(server(i), value)) throw std::runtime_error("libraft refused a write");
}

void SimulatedCluster::Load(unsigned leader, std::uint64_t writes) {
  const std::uint64_t end = last_value_ + writes;
  while (last_value_ < end) {
    for (unsigned client = 0; client < kSimulatedClients && last_value_ < end; ++client) {
      Write(leader, ++last_value_);
    }
    RunUntil([&] { return registers_[leader].pending() == 0; });
  }
}

void SimulatedCluster::RunUntil(const std::function<bool()>& condition) {
  const raft_time deadline = fixture_.time + kSimulatedPatienceMs;
  while (!condition()) {
    if (fixture_.time > deadline) throw std::runtime_error("the libraft cluster is stuck");
    raft_fixture_step(&fixture_);
  }
}

void SimulatedCluster::CatchUpWith(unsigned i) {
  RunUntil([&] {
    return std::all_of(registers_.begin(), registers_.end(),
                       [&](const Register& other) { return other.state() == state(i); });
  });
}

}  // namespace qtree::libraft
