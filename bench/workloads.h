// Correct executions, without end. Each step emits the events of one more entry.

#ifndef QTREE_BENCH_WORKLOADS_H_
#define QTREE_BENCH_WORKLOADS_H_

#include <array>
#include <cstdint>
#include <vector>

#include "qtree/adapters/raft.h"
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

// A stable Raft leader who appends 32 entries at a time, commits the last, and applies them all.
// Reports about `events` more events, and returns how many.
template <Emitter E>
std::uint64_t AdvanceInBatches(std::uint64_t& entries, std::uint64_t events, E& emitter) {
  RaftAdapter raft(emitter);
  std::array<std::uint64_t, 32> digests;
  std::uint64_t done = 0;
  for (; done < events; done += 2 * digests.size() + 1) {
    const std::uint64_t first = entries + 1;
    for (std::uint64_t& digest : digests) digest = Scramble(++entries);
    raft.AppendedBatch(2, first, first == 1 ? 0 : 2, digests);
    raft.Committed(2, entries);
    raft.AppliedBatch(2, first, digests);
  }
  return done;
}

// One correct log tree with random rounds and many forks, in random order.
std::vector<Event> ShuffledForks(std::size_t nodes, std::uint64_t seed);

}  // namespace qtree::bench

#endif  // QTREE_BENCH_WORKLOADS_H_
