// Hosts that crash in a loop, fork, or freeze the clock.

#include <sys/resource.h>

#include <algorithm>

#include "shm/ring_fixture.h"

#ifdef QTREE_CAN_FREEZE_CLOCK
#include "core/frozen_clock.h"
#endif

namespace qtree::test {
namespace {

class RingHostTest : public RingFixture {
 protected:
  // A server with a ring of the default size.
  void StartAndCrash(const std::vector<Event>& events) const {
    Child server([&] {
      RingProducer ring({.name = name_.get(), .source = "n1"});
      for (const Event& event : events) ring.Emit(event.From(ring.Source("peer")));
      return raise(SIGKILL);
    });
    ASSERT_EQ(server.Wait(), kKilled);
  }

  [[nodiscard]] std::uint64_t UsedBytes() const {
    std::uint64_t bytes = 0;
    for (const std::string& path : name_.Files()) bytes += 512 * shm::File(path).Status().st_blocks;
    return bytes;
  }
};

TEST_F(RingHostTest, ACrashLoopKeepsItsEventsInLittleMemory) {
  for (std::uint64_t start = 0; start < 40; ++start) {
    StartAndCrash(SafeRaftRun(10 * start, 10 * start + 10));
    ASSERT_LT(UsedBytes(), 16 << 20);
  }
  const Collector sink = RunSidecar();
  EXPECT_TRUE(std::ranges::is_permutation(sink.events, SafeRaftRun(0, 400)));
  EXPECT_EQ(std::ranges::count(sink.sources, "peer"), 400);
  EXPECT_EQ(sink.lost, 0);
  EXPECT_TRUE(name_.Files().empty());
}

TEST_F(RingHostTest, EmptyRingsDoNotPileUpAndTheRunIsStillPartial) {
  for (int start = 0; start < 5; ++start) {
    StartAndCrash({});
    const RingProducer closes(Sized(4));
  }
  EXPECT_EQ(name_.Files(".ring").size(), 2);
  RingProducer(Sized(4)).NoteLost(3);
  LeaveRing(1);
  const Collector sink = RunSidecar();
  EXPECT_TRUE(sink.partial);
  EXPECT_EQ(sink.lost, 3);
}

TEST_F(RingHostTest, BothSidesOfAForkMayEmit) {
  {
    std::optional<RingProducer> ring(Sized(8));
    const SourceId peer = ring->Source("peer");
    ring->NoteLost(1);
    ring->Emit(SafeRaftEvent(0));
    Child child([&] {
      const bool sent = ring->Emit(SafeRaftEvent(1).From(peer)) &&
                        ring->Emit(SafeRaftEvent(2).From(ring->Source("child")));
      ring.reset();
      return sent ? 0 : 1;
    });
    ring->Emit(SafeRaftEvent(3).From(ring->Source("parent")));
    EXPECT_EQ(child.Wait(), 0);
  }
  const Collector sink = RunSidecar();
  EXPECT_TRUE(std::ranges::is_permutation(sink.events, SafeRaftRun(0, 4)));
  EXPECT_TRUE(std::ranges::is_permutation(sink.sources,
                                          std::vector<std::string>{"", "peer", "child", "parent"}));
  EXPECT_EQ(sink.lost, 1);
  EXPECT_EQ(sink.warnings, "");
}

TEST_F(RingHostTest, AChildThatEndsDoesNotHideItsParentsCrash) {
  Child parent([this] {
    std::optional<RingProducer> ring(Sized(4));
    Child([&] {
      ring.reset();
      return 0;
    }).Wait();
    return raise(SIGKILL);
  });
  ASSERT_EQ(parent.Wait(), kKilled);
  EXPECT_TRUE(RunSidecar().partial);
}

TEST_F(RingHostTest, AChildThatLingersDoesNotHoldItsParentsRing) {
  std::optional<RingProducer> ring(Sized(4));
  const Child child(pause);
  ring.reset();
  EXPECT_EQ(RunSidecar().warnings, "");
  EXPECT_TRUE(name_.Files().empty());
}

TEST_F(RingHostTest, ADaemonsParentMayLeaveWithoutClosing) {
  Child parent([this] {
    std::optional<RingProducer> ring(Sized(4));
    _exit(Child([&] {
            ring->Emit(SafeRaftEvent(0));
            ring.reset();
            return 0;
          }).Wait());
    return 1;
  });
  ASSERT_EQ(parent.Wait(), 0);
  const Collector sink = RunSidecar();
  EXPECT_EQ(sink.events.size(), 1);
  EXPECT_FALSE(sink.partial);
}

TEST_F(RingHostTest, AChildThatCannotMakeARingIsALoss) {
  RingProducer ring(Sized(4));
  Child child([&] {
    const rlimit none = {0, 0};
    setrlimit(RLIMIT_FSIZE, &none);
    return !ring.Emit(SafeRaftEvent(0)) && !ring.Emit(SafeRaftEvent(1)) && ring.lost() == 2 ? 0 : 1;
  });
  EXPECT_EQ(child.Wait(), 0);
  EXPECT_EQ(RunSidecar().lost, 1);
}

#ifdef QTREE_CAN_FREEZE_CLOCK
TEST_F(RingHostTest, PatienceRunsOutThoughTheClockIsFrozen) {
  RingOptions options = Sized(4);
  options.when_full = WhenFull::kWait;
  options.patience = std::chrono::milliseconds(5);
  Child child([&] {
    alarm(60);
    frozen_at_seconds = 1;
    return RingProducer(options).Emit(SafeRaftRun(0, 5)) ? 1 : 0;
  });
  EXPECT_EQ(child.Wait(), 0);
}
#endif

}  // namespace
}  // namespace qtree::test
