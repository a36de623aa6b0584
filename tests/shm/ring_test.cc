// Rings while nothing crashes and nothing is damaged.

#include <linux/seccomp.h>
#include <pthread.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include <atomic>
#include <set>
#include <system_error>
#include <thread>
#include <tuple>

#include "qtree/adapters.h"
#include "shm/pacer.h"
#include "shm/ring_fixture.h"

namespace qtree::test {
namespace {

using RingTest = RingFixture;
static_assert(Emitter<RingProducer>);

TEST_F(RingTest, CarriesEveryField) {
  const std::vector<Event> events = {
      Event::Add({1, 2}, {3, 4}, 5).InGroup(6).InInstance(7),
      Event::Add(kLastRound, kLastRound, UINT64_MAX).InGroup(UINT64_MAX).InInstance(UINT64_MAX),
      Event::Add({1}, kUnknownParent, 5),
      Event::Commit({1}),
      Event::Apply({1}, 0),
      Event::Base(),
      Event::Lead({9}),
      Event::State({1, 1}, 8)};
  RingProducer(Sized(8)).Emit(events);
  const Collector sink = RunSidecar();
  EXPECT_EQ(sink.events, events);
  EXPECT_EQ(sink.last_position, events.size());
  EXPECT_EQ(sink.lost, 0);
  EXPECT_FALSE(sink.partial);
  EXPECT_EQ(sink.warnings, "");
  EXPECT_TRUE(name_.Files().empty());
}

TEST_F(RingTest, WorksUnderAnAdapter) {
  {
    RingProducer ring(Sized(8));
    RaftAdapter raft(ring);
    raft.Committed(2, 3);
  }
  EXPECT_EQ(RunSidecar().events, std::vector{Event::Commit({2, 3})});
}

TEST_F(RingTest, CarriesTheNamesOfSources) {
  {
    RingProducer ring({.name = name_.get(), .source = "n1", .names_bytes = 32});
    const SourceId second = ring.Source("n2");
    const SourceId third = ring.Source("n3");
    EXPECT_EQ(ring.Source("n2"), second);
    EXPECT_THROW(ring.Source("n4"), std::length_error);
    const Event event = Event::Commit({1});
    EXPECT_FALSE(ring.Emit(
        std::vector{event.From(third), event.From(third + 1), event, event.From(second)}));
  }
  const Collector sink = RunSidecar();
  EXPECT_EQ(sink.sources, (std::vector<std::string>{"n3", "n1", "n2"}));
  EXPECT_EQ(sink.lost, 1);
}

TEST_F(RingTest, DropsAndCountsWhileNoSidecarRuns) {
  {
    RingProducer ring(Sized(4));
    EXPECT_FALSE(ring.Emit(SafeRaftRun(0, 6)));
    EXPECT_FALSE(ring.Emit(SafeRaftEvent(6)));
    EXPECT_EQ(ring.lost(), 3);
  }
  const Collector sink = RunSidecar();
  EXPECT_EQ(sink.events, SafeRaftRun(0, 4));
  EXPECT_EQ(sink.lost, 3);
}

TEST_F(RingTest, PassesOnLossesAndPartialInput) {
  {
    RingProducer ring(Sized(4));
    ring.NoteLost(UINT64_MAX);
    ring.NoteLost(1);
    ring.MarkPartial();
  }
  const Collector sink = RunSidecar();
  EXPECT_EQ(sink.lost, shm::kMaxCount);
  EXPECT_TRUE(sink.partial);
  EXPECT_EQ(sink.warnings, "");
}

TEST_F(RingTest, WaitingThreadsLoseNothingAndKeepTheirOrder) {
  constexpr std::uint64_t kThreads = 3;
  constexpr std::uint64_t kEach = 6000;
  Collector sink;
  shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
  std::vector<std::jthread> threads;
  threads.reserve(kThreads);
  for (std::uint64_t group = 0; group < kThreads; ++group) {
    threads.emplace_back([this, group] {
      RingOptions options = Sized(128);
      options.when_full = WhenFull::kWait;
      options.patience = std::chrono::hours(1);
      RingProducer ring(options);
      for (std::uint64_t n = 0; n < kEach; ++n) ring.Emit(SafeRaftEvent(n).InGroup(group));
    });
  }
  // Polling alone must find the rings and, in the end, reclaim them.
  for (shm::Pacer pacer;
       sink.events.size() + sink.lost < kThreads * kEach || rings.stats().rings;) {
    const std::size_t delivered = rings.Poll();
    pacer.Rest(delivered, rings.stats().backlog_events);
  }
  EXPECT_EQ(sink.lost, 0);
  std::vector<std::uint64_t> next(kThreads);
  for (const Event& event : sink.events) {
    ASSERT_EQ(event, SafeRaftEvent(next.at(event.group)++).InGroup(event.group));
  }
  EXPECT_TRUE(name_.Files(".ring").empty());
}

TEST_F(RingTest, CancellingAWaitingThreadDoesNotEndTheProcess) {
  RingOptions options = Sized(4);
  options.when_full = WhenFull::kWait;
  options.patience = std::chrono::milliseconds(5);
  RingProducer ring(options);
  std::jthread([&] {
    pthread_cancel(pthread_self());
    ring.Emit(SafeRaftRun(0, 5));
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, nullptr);
  }).join();
  EXPECT_EQ(ring.lost(), 1);
}

TEST_F(RingTest, WaitingEndsWithoutASidecarAndResumesWithOne) {
  RingOptions options = Sized(4);
  options.when_full = WhenFull::kWait;
  options.patience = std::chrono::milliseconds(20);
  RingProducer ring(options);
  // To wait afresh for each of these would outlast the test's time limit.
  for (std::uint64_t n = 0; n < 100'004; ++n) ring.Emit(SafeRaftEvent(n));
  EXPECT_EQ(ring.lost(), 100'000);

  Collector sink;
  shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
  rings.Drain();
  const std::jthread producer([&] { EXPECT_TRUE(ring.Emit(SafeRaftRun(0, 8))); });
  std::this_thread::sleep_for(3 * options.patience);  // Patience does not apply to a slow sidecar.
  while (sink.events.size() + sink.lost < 100'012) rings.Drain();
}

TEST_F(RingTest, EventsStayInTheRingsUntilTheSinkIsReady) {
  for (const char* source : {"a", "b"}) {
    RingProducer({.name = name_.get(), .source = source, .capacity_events = 4})
        .Emit(SafeRaftRun(0, 5));
  }
  Collector sink;
  shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
  EXPECT_EQ(rings.Poll(0), 0);
  EXPECT_EQ(rings.stats().backlog_events, 8);
  EXPECT_EQ(sink.lost, 2);
  EXPECT_EQ(rings.Poll(1) + rings.Poll(1), 2);
  EXPECT_NE(sink.sources.at(0), sink.sources.at(1));
  EXPECT_EQ(rings.Poll(), 6);
}

TEST_F(RingTest, ASecondSidecarIsRefusedBeforeItStarts) {
  Collector first;
  Collector second;
  const shm::RingSet rings(name_.get(), Protocol::kRaft, first);
  EXPECT_THROW(shm::RingSet(name_.get(), Protocol::kRaft, second), std::runtime_error);
  EXPECT_FALSE(second.started);
  EXPECT_EQ(name_.Files().size(), 1);
}

TEST_F(RingTest, ANameThatExtendsAnotherIsApart) {
  RingProducer({.name = name_.get() + ".abc", .capacity_events = 1}).Emit(SafeRaftEvent(0));
  const Collector sink = RunSidecar();
  EXPECT_TRUE(sink.events.empty());
  EXPECT_EQ(sink.warnings, "");
}

TEST_F(RingTest, IsPrivateUnlessToldOtherwise) {
  for (const unsigned mode : {RingOptions().mode, 0666U}) {
    const ShmName name;
    const RingProducer ring({.name = name.get(), .capacity_events = 1, .mode = mode});
    EXPECT_EQ(shm::File(name.FirstRing()).Status().st_mode & 0777, mode == 0666 ? 0666 : 0600);
  }
}

TEST_F(RingTest, RefusesBadOptions) {
  for (const std::string& name : {std::string(), std::string("a/b"), std::string(129, 'a')}) {
    EXPECT_THROW(RingProducer({.name = name}), std::invalid_argument) << name;
  }
  EXPECT_THROW(RingProducer(Sized(0)), std::invalid_argument);
  EXPECT_THROW(RingProducer(Sized(SIZE_MAX)), std::invalid_argument);
  EXPECT_THROW(RingProducer({.name = name_.get(), .names_bytes = 0}), std::invalid_argument);
  EXPECT_TRUE(name_.Files().empty());
}

TEST_F(RingTest, EmittingMakesNoSystemCall) {
  Child child([this] {
    RingProducer ring(Sized(1024));
    const auto fill = [&ring](std::uint64_t count) {
      for (std::uint64_t n = 0; n < count; ++n) ring.Emit(SafeRaftEvent(n));
    };
    fill(1);  // A sanitizer may set itself up on first use.
    // From here any system call but read, write and exit kills the process.
    if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) != 0) return kNotAllowed;
    fill(2047);
    return static_cast<int>(syscall(SYS_exit, 0));
  });
  if (child.Wait() == kNotAllowed) GTEST_SKIP() << "no seccomp here";
  EXPECT_EQ(child.Wait(), 0);
  EXPECT_EQ(RunSidecar().lost, 1024);
}

// 0 if a ring cannot be made, for the reason given, and leaves nothing behind.
int ExpectNoRing(const ShmName& name, std::errc reason) {
  try {
    const RingProducer ring({.name = name.get()});
  } catch (const std::system_error& error) {
    return error.code() == reason && name.Files().empty() ? 0 : 1;
  }
  return 2;
}

TEST_F(RingTest, FullSharedMemoryIsAnErrorAtCreation) {
  Child child([this] {
    // A small /dev/shm that only this child sees.
    if (unshare(CLONE_NEWNS) != 0 ||
        mount("none", "/", nullptr, MS_REC | MS_PRIVATE, nullptr) != 0 ||
        mount("tmpfs", shm::kDirectory, "tmpfs", 0, "size=1m") != 0) {
      return kNotAllowed;
    }
    return ExpectNoRing(name_, std::errc::no_space_on_device);
  });
  if (child.Wait() == kNotAllowed) GTEST_SKIP() << "no mount namespaces here";
  EXPECT_EQ(child.Wait(), 0);
}

TEST_F(RingTest, AFileSizeLimitIsAnErrorAndNotASignal) {
  Child child([this] {
    const rlimit limit = {1 << 20, 1 << 20};
    setrlimit(RLIMIT_FSIZE, &limit);
    return ExpectNoRing(name_, std::errc::file_too_large);
  });
  EXPECT_EQ(child.Wait(), 0);
}

TEST_F(RingTest, Version1IsStillReadBesideTheNewest) {
  const shm::Paths paths(name_.get());
  std::filesystem::copy_file(Sample("ring-v1"), paths.Ring(1));
  Collector sink;
  shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
  rings.Drain();
  EXPECT_EQ(Contents(paths.Ledger()), Contents(Sample("ledger-v1")));
  RingProducer(Sized(4)).Emit(SafeRaftEvent(3));
  rings.Drain();
  EXPECT_EQ(sink.events, SafeRaftRun(0, 4));
  EXPECT_EQ(sink.sources, (std::vector<std::string>{"n1", "n1", "n2", ""}));
  EXPECT_EQ(sink.lost, 2);
}

TEST_F(RingTest, Version2IsStillRead) {
  std::filesystem::copy_file(Sample("ring-v2"), shm::Paths(name_.get()).Ring(1));
  const Collector sink = RunSidecar();
  EXPECT_EQ(sink.events, EarlierRaftKinds());
  EXPECT_EQ(IndexedMarks(sink.events), IndexedMarks(EarlierRaftKinds()));
}

TEST_F(RingTest, IsCheckedAsAnotherProtocolOnlyAsFarAsThatIsSound) {
  using enum Protocol;
  for (const auto& [declared, checked, read, partial] : {std::tuple{kPaxos, kPbft, true, false},
                                                         {kHotStuff, kChainedHotStuff, true, false},
                                                         {kZab, kHotStuff, true, false},
                                                         {kZab, kZab, true, false},
                                                         {kHotStuff, kRaft, true, true},
                                                         {kZab, kRaft, true, true},
                                                         {kRaft, kZab, false, false},
                                                         {kRaft, kHotStuff, false, false},
                                                         {kTendermint, kPbft, false, false}}) {
    SCOPED_TRACE(testing::Message() << Name(declared) << " as " << Name(checked));
    RingOptions options = Sized(4);
    options.protocol = declared;
    RingProducer(options).Emit(SafeRaftEvent(0));
    const Collector sink = RunSidecar(checked);
    EXPECT_EQ(sink.events.size(), read ? 1 : 0);
    EXPECT_EQ(sink.lost, read ? 0 : 1);
    EXPECT_EQ(sink.partial, partial);
  }
}

}  // namespace
}  // namespace qtree::test
