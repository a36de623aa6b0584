// Correct executions, without end. Each step emits the events of one more entry.

#ifndef QTREE_BENCH_WORKLOADS_H_
#define QTREE_BENCH_WORKLOADS_H_

#include <cstdint>
#include <vector>

#include "qtree/event.h"

namespace qtree::bench {

constexpr std::uint64_t Scramble(std::uint64_t number) { return number * 0x9E3779B97F4A7C15; }

// A stable leader, who adds and commits every entry. `step` counts from 1.
struct SteadyRaft {
  static constexpr Protocol kProtocol = Protocol::kRaft;

  template <typename Emit>
  static void Step(std::uint64_t step, Emit&& emit) {
    emit(Event::Add({2, step}, step == 1 ? kRoot : Round{2, step - 1}, Scramble(step)));
    emit(Event::Commit({2, step}));
  }
};

struct SteadyMultiPaxos {
  static constexpr Protocol kProtocol = Protocol::kMultiPaxos;

  template <typename Emit>
  static void Step(std::uint64_t step, Emit&& emit) {
    emit(Event::Add({2, 1}, kRoot, Scramble(step)).InInstance(step));
    emit(Event::Commit({2, 1}).InInstance(step));
  }
};

// Five replicas store and apply every entry, each further behind than the last.
struct FiveRaftReplicas {
  static constexpr Protocol kProtocol = Protocol::kRaft;

  template <typename Emit>
  static void Step(std::uint64_t step, Emit&& emit) {
    for (SourceId replica = 0; replica < 5 && replica * 16 < step; ++replica) {
      const std::uint64_t index = step - replica * 16;
      SteadyRaft::Step(index, [&](const Event& event) {
        if (replica == 0 || event.op == Op::kAdd) emit(event.From(replica + 1));
      });
      emit(Event::Apply({2, index}, Scramble(index)).From(replica + 1));
    }
  }
};

// Four replicas each report prepared, committed and executed.
struct FourPbftReplicas {
  static constexpr Protocol kProtocol = Protocol::kPbft;

  template <typename Emit>
  static void Step(std::uint64_t step, Emit&& emit) {
    for (SourceId replica = 0; replica < 4 && replica * 16 < step; ++replica) {
      const std::uint64_t instance = step - replica * 16;
      const std::uint64_t value = Scramble(instance);
      emit(Event::Add({1}, kRoot, value).InInstance(instance).From(replica + 1));
      emit(Event::Commit({1}, value).InInstance(instance).From(replica + 1));
      emit(Event::Apply(kRoot, value).InInstance(instance).From(replica + 1));
    }
  }
};

// A new leader every 100 entries. The old one leaves an entry behind.
struct RaftElections {
  static constexpr Protocol kProtocol = Protocol::kRaft;

  template <typename Emit>
  static void Step(std::uint64_t step, Emit&& emit) {
    const Round round = {1 + step / 100, step};
    const Round parent = step == 1 ? kRoot : Round{1 + (step - 1) / 100, step - 1};
    if (step % 100 == 0) {
      emit(Event::Add({parent.major, step}, parent, 0));
      emit(Event::Lead({round.major}).From(1));
    }
    emit(Event::Add(round, parent, Scramble(step)));
    emit(Event::Commit(round));
  }
};

// A new leader every 100 instances, who proposes the old one's last value again.
struct MultiPaxosElections {
  static constexpr Protocol kProtocol = Protocol::kMultiPaxos;

  template <typename Emit>
  static void Step(std::uint64_t step, Emit&& emit) {
    const Round ballot = {1 + step / 100, 1};
    const Round parent = step % 100 == 0 ? Round{ballot.major - 1, 1} : kRoot;
    if (parent != kRoot) emit(Event::Add(parent, kRoot, Scramble(step)).InInstance(step));
    emit(Event::Add(ballot, parent, Scramble(step)).InInstance(step));
    emit(Event::Commit(ballot).InInstance(step));
  }
};

struct HotStuffBlocks {
  static constexpr Protocol kProtocol = Protocol::kChainedHotStuff;

  template <typename Emit>
  static void Step(std::uint64_t step, Emit&& emit) {
    emit(Event::Add({step}, {step - 1}, Scramble(step)));
    if (step > 2) emit(Event::Commit({step - 2}));
  }
};

// Raft groups that take turns, an entry at a time.
template <std::uint64_t kGroups>
struct RaftGroups {
  static constexpr Protocol kProtocol = Protocol::kRaft;

  template <typename Emit>
  static void Step(std::uint64_t step, Emit&& emit) {
    SteadyRaft::Step(1 + (step - 1) / kGroups,
                     [&](const Event& event) { emit(event.InGroup(step % kGroups)); });
  }
};

// Emits `events` more events of a workload that has two in each step.
template <typename Workload, typename Emit>
[[gnu::flatten]] void Advance(std::uint64_t& steps, std::uint64_t events, Emit&& emit) {
  const std::uint64_t end = steps + events / 2;
  for (std::uint64_t step = steps; step < end;) Workload::Step(++step, emit);
  steps = end;
}

// One correct log tree with random rounds and many forks, in random order.
std::vector<Event> ShuffledForks(std::size_t nodes, std::uint64_t seed);

}  // namespace qtree::bench

#endif  // QTREE_BENCH_WORKLOADS_H_
