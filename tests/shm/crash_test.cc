// Either side dies, at the instructions where it matters most.

#include <fcntl.h>
#include <sched.h>

#include <array>
#include <thread>

#include "shm/ring_fixture.h"

namespace qtree::test {
namespace {

using CrashTest = RingFixture;

TEST_F(CrashTest, EventsPublishedBeforeAKillAreReadAndTheRunIsPartial) {
  Child child([this] {
    RingProducer ring(Sized(16));
    ring.Emit(SafeRaftRun(0, 5));
    return raise(SIGKILL);
  });
  ASSERT_EQ(child.Wait(), kKilled);
  // As if it had died halfway through writing the next event.
  Poke(name_.FirstRing(), sizeof(shm::Header) + 5 * sizeof(shm::Slot), std::array{7L, 7L, 7L});

  const Collector sink = RunSidecar();
  EXPECT_EQ(sink.events, SafeRaftRun(0, 5));
  EXPECT_TRUE(sink.partial);
  EXPECT_EQ(sink.lost, 0);
  EXPECT_TRUE(sink.Warned("ended without closing"));
  EXPECT_TRUE(name_.Files().empty());
}

TEST_F(CrashTest, TellsLivingFromDeadInAnotherPidNamespace) {
  Child outer([this] {
    if (unshare(CLONE_NEWPID) != 0) return kNotAllowed;
    // It is process 1 to itself, and process 1 here never dies.
    Child inner([this] {
      RingProducer ring(Sized(4));
      ring.Emit(SafeRaftEvent(0));
      return pause();
    });
    Collector sink;
    shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
    for (; sink.events.empty(); std::this_thread::yield()) rings.Drain();
    rings.Drain();
    if (name_.Files(".ring").size() != 1) return 1;
    inner.Kill();
    rings.Drain();
    return name_.Files(".ring").empty() && sink.partial ? 0 : 2;
  });
  if (outer.Wait() == kNotAllowed) GTEST_SKIP() << "no PID namespaces here";
  EXPECT_EQ(outer.Wait(), 0);
}

TEST_F(CrashTest, OnlyADeadProducersDraftIsRemoved) {
  const shm::Paths paths(name_.get());
  const shm::File living(paths.Draft(1), O_CREAT);
  ASSERT_TRUE(living.TryLock(shm::Role::kProducer));
  const shm::File dead(paths.Draft(2), O_CREAT);
  EXPECT_EQ(RunSidecar().warnings, "");
  EXPECT_EQ(name_.Files(), std::vector{paths.Draft(1)});
}

TEST_F(CrashTest, ARestartedSidecarCountsAllThatItMissed) {
  RingProducer(Sized(4)).Emit(SafeRaftRun(0, 6));  // Reclaimed: 4 read and 2 dropped.
  std::optional<RingProducer> ring(Sized(4));
  ring->Emit(SafeRaftRun(6, 9));
  Collector first;
  shm::RingSet(name_.get(), Protocol::kRaft, first).Drain();  // Never closed.
  ring->Emit(SafeRaftRun(9, 14));                             // 1 dropped.
  ring.reset();

  const Collector second = RunSidecar();
  EXPECT_EQ(second.events, SafeRaftRun(9, 13));
  EXPECT_EQ(second.lost, 10);
  EXPECT_TRUE(second.Warned("6 event(s) of producers that have ended")) << second.warnings;
  EXPECT_TRUE(second.Warned("3 event(s) of /dev/shm/")) << second.warnings;
  EXPECT_EQ(RunSidecar().lost, 0);  // That run is over.
}

TEST_F(CrashTest, AStopWithAProducerAliveIsPartialAndHandsOver) {
  LeaveRing(2);
  RingProducer ring(Sized(4));
  ring.Emit(SafeRaftEvent(2));
  const Collector first = RunSidecar();
  EXPECT_EQ(first.events.size(), 3);
  EXPECT_TRUE(first.partial);
  EXPECT_EQ(RunSidecar().lost, 3);
}

TEST_F(CrashTest, ASidecarKilledInsideItsSinkLosesNothing) {
  struct Dying : Collector {
    void Accept(std::span<const Event> /*batch*/) override { raise(SIGKILL); }
  };
  LeaveRing(8);
  Child sidecar([this] {
    Dying sink;
    shm::RingSet(name_.get(), Protocol::kRaft, sink).Drain();
    return 0;
  });
  ASSERT_EQ(sidecar.Wait(), kKilled);
  const Collector sink = RunSidecar();
  EXPECT_EQ(sink.events, SafeRaftRun(0, 8));
  EXPECT_EQ(sink.lost, 0);
}

TEST_F(CrashTest, ASidecarKilledWhileReclaimingCountsTheRingOnce) {
  LeaveRing(8);
  const std::string path = name_.FirstRing();
  std::filesystem::create_hard_link(path, path + ".kept");
  Collector first;
  shm::RingSet(name_.get(), Protocol::kRaft, first).Drain();
  std::filesystem::rename(path + ".kept", path);  // As if it had not got as far as unlink.
  EXPECT_EQ(RunSidecar().lost, 8);
  EXPECT_TRUE(name_.Files().empty());
}

TEST_F(CrashTest, WaitingEndsWhenTheSidecarIsKilled) {
  Child sidecar([this] {
    Collector sink;
    shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
    for (; rings.stats().rings == 0; std::this_thread::yield()) rings.Poll();
    return pause();
  });
  RingOptions options = Sized(4);
  options.when_full = WhenFull::kWait;
  options.patience = std::chrono::milliseconds(10);
  RingProducer ring(options);
  const shm::File file(name_.FirstRing());
  while (!file.LockedByOther(shm::Role::kSidecar)) std::this_thread::yield();
  const std::jthread producer([&] { EXPECT_FALSE(ring.Emit(SafeRaftRun(0, 100))); });
  std::this_thread::sleep_for(2 * options.patience);
  sidecar.Kill();
}

}  // namespace
}  // namespace qtree::test
