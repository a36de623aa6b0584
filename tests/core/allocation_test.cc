// Watches malloc itself, so it is a program of its own and is left out under sanitizers.

#include <malloc.h>

#include <cstddef>
#include <vector>

#include "core/harness.h"
#include "core/histories.h"
#include "qtree/tellers.h"

namespace {

thread_local std::size_t allocations = 0;
thread_local std::size_t failing_allocation = 0;

}  // namespace

extern "C" void* __libc_malloc(std::size_t size);

extern "C" void* malloc(std::size_t size) {
  return ++allocations == failing_allocation ? nullptr : __libc_malloc(size);
}

namespace qtree::test {
namespace {

TEST(Allocation, EmittingDoesNotAllocate) {
  for (const std::size_t workers : {1, 3}) {
    Monitor monitor({.protocol = Protocol::kMultiPaxos, .workers = workers});
    const std::size_t at_start = allocations;
    Producer producer = monitor.NewProducer();
    const std::size_t before = allocations;
    ASSERT_GT(before, at_start) << "the counter works";
    for (std::uint64_t index = 1; index <= 100'000; ++index) {
      const Event batch[] = {SteadyCommit(Protocol::kMultiPaxos, index),
                             SteadyApply(Protocol::kMultiPaxos, index)};
      producer.Emit(SteadyAdd(Protocol::kMultiPaxos, index));
      producer.Emit(batch);
    }
    EXPECT_EQ(allocations, before);
    EXPECT_EQ(monitor.Finish().verdict, Verdict::kSafe);
  }
}

TEST(Allocation, ATellerDoesNotAllocateOnceItHasItsVoters) {
  struct {
    void Emit(const Event&) { ++events; }
    std::uint64_t events = 0;
  } out;
  const std::uint64_t ids[] = {1, 2, 3};
  const Voter voters[] = {{1}, {2}, {3}};
  VoteTeller votes(out, Protocol::kMultiPaxos);
  votes.SetVoters(voters);
  const std::size_t before = allocations;
  RaftTeller raft(out, 1);
  votes.Began({});
  for (std::uint64_t n = 1; n <= 1000; ++n) {
    raft.Configured(n, {ids});
    raft.Applied(n);
    raft.Campaigned(n);
    raft.Granted(n, 2);
    raft.Elected(n, n, n);
    raft.Stored(n, n + 1);
    raft.Acknowledged(n, n, n + 1);
    raft.Committed(n, n, n + 1);
    raft.Confirmed(n, 2, n);
    raft.Read(n, n + 1, n);
    const Poll poll = Poll::OfBallot(QuorumFor::kCommit, n, {n}, n);
    votes.Heard(poll, n % 5);
    votes.Decided(poll);
  }
  EXPECT_EQ(allocations, before);
  EXPECT_EQ(out.events, 4000U);
}

TEST(Allocation, AHostOutOfMemoryGetsNoCrashAndNoWrongVerdict) {
  for (const Protocol protocol : kRuleSets) {
    std::uint64_t blinded = 0;
    for (std::uint64_t seed = 0; seed < 600; ++seed) {
      const std::vector<Event> events = RandomHistory(protocol, seed, 150);
      const Options options = {.protocol = protocol, .complete = true, .max_violations = 0};
      Checker checker(options);
      failing_allocation = allocations + 1 + seed % 60;
      checker.Check(events);
      failing_allocation = 0;
      const Report report = checker.Finish();
      if (report.counters.violations != report.violations.size()) continue;  // One went unlisted.
      ASSERT_TRUE(AgreesWithReference(report, events, options, Room::kShort)) << "\nseed " << seed;
      blinded += report.counters.unchecked > 0 ? 1 : 0;
    }
    EXPECT_GT(blinded, 100);
  }
}

TEST(Allocation, TheMeterMatchesTheHeap) {
  const auto heap_bytes = [] { return mallinfo2().uordblks + mallinfo2().hblkhd; };
  for (const Protocol protocol : kModels) {
    const std::vector<Event> events = RandomHistory(protocol, 1, 100'000);
    // So large a budget that this much stays on the heap.
    Checker checker({.protocol = protocol, .memory_bytes = std::size_t{16} << 30});
    const std::size_t before = heap_bytes();
    checker.Check(events);
    const auto metered = static_cast<double>(checker.counters().memory_bytes);
    EXPECT_NEAR(static_cast<double>(heap_bytes() - before) / metered, 1, 0.1) << Name(protocol);
  }
}

}  // namespace
}  // namespace qtree::test
