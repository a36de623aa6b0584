// A reset's place among the events of all rings.

#include <sys/resource.h>

#include <algorithm>
#include <deque>
#include <future>
#include <random>
#include <thread>

#include "qtree/qtree_c.h"
#include "shm/pacer.h"
#include "shm/ring_fixture.h"

namespace qtree::test {
namespace {

class ResetTest : public RingFixture {
 protected:
  void Send(const std::vector<Event>& events) const { RingProducer(Sized(16)).Emit(events); }

  // Nobody can open a link, whatever their privileges.
  static void Disguise(const std::string& path) {
    std::filesystem::rename(path, path + ".kept");
    std::filesystem::create_symlink(path + ".kept", path);
  }
  static void Reveal(const std::string& path) { std::filesystem::rename(path + ".kept", path); }

  // Runs `body` with no room for a new file.
  template <typename Body>
  static void Starved(Body body) {
    rlimit limit;
    getrlimit(RLIMIT_FSIZE, &limit);
    const rlimit none = {0, limit.rlim_max};
    setrlimit(RLIMIT_FSIZE, &none);
    body();
    setrlimit(RLIMIT_FSIZE, &limit);
  }
};

TEST_F(ResetTest, IsExactHoweverFarBehindTheSidecarIs) {
  for (std::uint64_t seed = 0; seed < 30; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937_64 random(seed);
    Collector sink;
    shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
    std::array<std::uint64_t, 3> eras = {};
    std::array<std::optional<RingProducer>, 4> producers;
    constexpr std::size_t kEvents = 200;
    for (std::size_t step = 0; step < kEvents; ++step) {
      std::optional<RingProducer>& producer = producers[random() % producers.size()];
      if (!producer || random() % 20 == 0) producer.emplace(Sized(kEvents));
      const std::uint64_t group = random() % eras.size();
      const bool resets = random() % 10 == 0;
      eras[group] += resets;
      producer->Emit(resets ? Event::Reset().InGroup(group) : OfEra(eras[group], group));
      if (random() % 6 < seed % 3) rings.Poll(random() % 8);
    }
    producers = {};
    rings.Drain();
    rings.Close();
    EXPECT_EQ(ExpectInOrder(sink.events), eras[0] + eras[1] + eras[2]);
    EXPECT_EQ(sink.events.size(), kEvents);
    EXPECT_EQ(sink.last_position, kEvents);
    EXPECT_EQ(sink.warnings, "");
    EXPECT_TRUE(name_.Files().empty());
  }
}

TEST_F(ResetTest, IsExactWhileThreadsResetTheirGroupsAtOnce) {
  constexpr std::uint64_t kThreads = 3;
  constexpr std::uint64_t kEras = 100;
  Collector sink;
  shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
  std::deque<std::jthread> threads;
  for (std::uint64_t group = 0; group < kThreads; ++group) {
    threads.emplace_back([this, group] {
      RingProducer lasting(Sized(2 * kEras));
      for (std::uint64_t era = 0; era < kEras; ++era) {
        lasting.Emit(OfEra(era, group));
        Send({OfEra(era, group), Event::Reset().InGroup(group)});
        lasting.Emit(OfEra(era + 1, group));
      }
    });
  }
  while (sink.events.size() + sink.lost < 4 * kEras * kThreads) {
    if (rings.Poll() == 0) std::this_thread::yield();
  }
  EXPECT_EQ(ExpectInOrder(sink.events), kEras * kThreads);
  EXPECT_EQ(sink.lost, 0) << sink.warnings;
}

TEST_F(ResetTest, GetsPastAFullRingWithItsSourceAndMark) {
  const Event reset = Event::Reset().Indexed();
  {
    RingProducer ring(Sized(2));
    EXPECT_FALSE(ring.Emit(
        std::vector{OfEra(0), OfEra(0), OfEra(0), reset.From(ring.Source("admin")), OfEra(1)}));
    EXPECT_TRUE(ring.Emit(reset.InGroup(5)));
  }
  Send({OfEra(1)});
  const Collector sink = RunSidecar();
  EXPECT_EQ(sink.events, (std::vector{OfEra(0), OfEra(0), reset, reset.InGroup(5), OfEra(1)}));
  EXPECT_EQ(sink.sources.at(2), "admin");
  EXPECT_EQ(sink.lost, 2);
}

TEST_F(ResetTest, ARetireOfAnUnknownSourceIsLostAndRetiresNobody) {
  EXPECT_FALSE(RingProducer(Sized(2)).Emit(Event::Retire().From(9)));
  const Collector sink = RunSidecar();
  EXPECT_TRUE(sink.events.empty());
  EXPECT_EQ(sink.lost, 1);
}

TEST_F(ResetTest, OrdersAKilledProducerAndRingsOfVersion1) {
  Child child([this] {
    RingProducer ring(Sized(4));
    ring.Emit(OfEra(0));
    return raise(SIGKILL);
  });
  ASSERT_EQ(child.Wait(), kKilled);
  const shm::Paths paths(name_.get());
  std::filesystem::copy_file(Sample("ring-v1"), paths.Ring(UINT64_MAX));
  Send({Event::Reset()});
  std::filesystem::copy_file(Sample("ring-v1"), paths.Ring(1));
  const Collector sink = RunSidecar();
  ASSERT_EQ(sink.events.size(), 8);
  EXPECT_EQ(sink.events[4], Event::Reset());
}

TEST_F(ResetTest, ASidecarKilledInsideItsSinkRepeatsItBeforeAnyNewEvent) {
  struct Dying : Collector {
    void Accept(std::span<const Event> batch) override {
      if (batch[0].kind() == Kind::kReset) raise(SIGKILL);
    }
  };
  Send({OfEra(0), Event::Reset(), OfEra(1)});
  Child sidecar([this] {
    Dying sink;
    shm::RingSet(name_.get(), Protocol::kRaft, sink).Drain();
    return 0;
  });
  ASSERT_EQ(sidecar.Wait(), kKilled);
  EXPECT_EQ(RunSidecar().events, (std::vector{Event::Reset(), OfEra(1)}));
}

TEST_F(ResetTest, ASuccessorKnowsThatItMissedOne) {
  RingProducer ring(Sized(4));
  ring.Emit(Event::Reset());
  EXPECT_EQ(RunSidecar().events.size(), 1);
  const Collector second = RunSidecar();
  EXPECT_TRUE(second.events.empty());
  EXPECT_EQ(second.lost, 1);
}

TEST_F(ResetTest, ARingThatTheProducerCannotReadLosesThatGroupsBacklog) {
  RingProducer ring(Sized(8));
  const std::string path = name_.FirstRing();
  ring.Emit(std::vector{OfEra(0), OfEra(0, 7)});
  Disguise(path);
  Send({Event::Reset()});
  Reveal(path);
  ring.Emit(OfEra(1));
  Collector sink;
  shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
  rings.Drain();
  ring.Emit(OfEra(1));
  rings.Drain();
  EXPECT_EQ(sink.events, (std::vector{Event::Reset(), OfEra(0, 7), OfEra(1)}));
  EXPECT_EQ(sink.lost, 2);
  EXPECT_TRUE(sink.Warned("cannot place the reset of group 0")) << sink.warnings;
  EXPECT_TRUE(name_.Files(".reset").empty());
}

TEST_F(ResetTest, ARingThatTheSidecarOpensLateLosesOnlyItsOldEvents) {
  RingProducer ring(Sized(8));
  const std::string path = name_.FirstRing();
  ring.Emit(std::vector{OfEra(0), OfEra(0, 7), Event::Reset(), OfEra(1)});
  Disguise(path);
  Collector sink;
  shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
  rings.Drain();
  EXPECT_EQ(name_.Files(".reset").size(), 1);  // A successor would need it.
  Reveal(path);
  rings.Drain();
  EXPECT_EQ(sink.events, (std::vector{Event::Reset(), OfEra(0, 7), OfEra(1)}));
  EXPECT_EQ(sink.lost, 1);
  EXPECT_TRUE(name_.Files(".reset").empty());
}

TEST_F(ResetTest, OneThatLeavesNoNoteStartsEveryGroupAfresh) {
  RingProducer replica(Sized(8));
  Collector sink;
  shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
  replica.Emit(OfEra(0));
  rings.Drain();
  replica.Emit(OfEra(0));
  {
    RingProducer admin(Sized(1));
    Starved([&] { EXPECT_FALSE(admin.Emit(Event::Reset())); });
  }
  replica.Emit(OfEra(1));
  rings.Drain();
  replica.Emit(std::vector{OfEra(1), OfEra(1)});
  rings.Drain();
  EXPECT_EQ(sink.events, (std::vector{OfEra(0), Event::Reset(), OfEra(1), OfEra(1)}));
  EXPECT_EQ(sink.last_position, 4);
  EXPECT_EQ(sink.lost, 3);
  EXPECT_TRUE(sink.Warned("every group starts afresh")) << sink.warnings;
}

TEST_F(ResetTest, NotesAreLimitedAndAWaitingProducerWaitsForRoom) {
  const shm::Paths paths(name_.get());
  for (shm::FileId id = 1; id < shm::kMaxNotes; ++id) std::ofstream(paths.Note(id)).flush();
  RingProducer ring(Sized(1));
  EXPECT_TRUE(ring.Emit(Event::Reset()));
  EXPECT_FALSE(ring.Emit(Event::Reset()));
  EXPECT_EQ(name_.Files(".reset").size(), shm::kMaxNotes);

  RingOptions options = Sized(1);
  options.when_full = WhenFull::kWait;
  options.patience = std::chrono::hours(1);
  RingProducer waiting(options);
  const std::jthread producer([&] { EXPECT_TRUE(waiting.Emit(Event::Reset())); });
  std::this_thread::sleep_for(std::chrono::milliseconds(50));
  std::filesystem::remove(paths.Note(1));
}

TEST_F(ResetTest, NoDamageToANoteMixesTwoHistories) {
  const std::size_t note_bytes = sizeof(shm::NoteHeader) + sizeof(shm::Cut) + 8;
  for (std::size_t offset = 0; offset < 2 * note_bytes; ++offset) {
    SCOPED_TRACE(offset);
    Send({OfEra(0), Event::Reset(), OfEra(1)});
    const std::string path = name_.Files(".reset").at(0);
    std::string bytes = Contents(path);
    ASSERT_EQ(bytes.size(), note_bytes);
    if (offset < note_bytes) bytes[offset] ^= 1;
    std::ofstream(path, std::ios::binary) << bytes.substr(0, 2 * note_bytes - offset - 1);
    const Collector sink = RunSidecar();
    ASSERT_TRUE(sink.events.empty());
    ASSERT_EQ(sink.lost, 3);
    ASSERT_TRUE(name_.Files().empty());
  }
}

TEST_F(ResetTest, OneThatIsWaitedForReturnsOnceItIsConfirmed) {
  RingProducer ring(Sized(4));
  ring.Emit(OfEra(0, 7));
  auto reset =
      std::async([this] { return qtree_ring_reset(name_.get().c_str(), 7, 600'000, nullptr); });
  Collector sink;
  shm::RingSet rings(name_.get(), Protocol::kRaft, sink, shm::Keeping::kRecent);
  for (shm::Pacer pacer; sink.events.size() < 2;) pacer.Rest(rings.Poll(), 0);
  EXPECT_EQ(reset.wait_for(std::chrono::milliseconds(20)), std::future_status::timeout);
  rings.Confirm(rings.Mark());
  EXPECT_TRUE(reset.get());
  EXPECT_EQ(sink.events, (std::vector{OfEra(0, 7), Event::Reset().InGroup(7)}));
}

TEST_F(ResetTest, OneThatNobodyAnswersIsWithdrawn) {
  qtree_error error;
  EXPECT_FALSE(qtree_ring_reset(name_.get().c_str(), 7, 1, &error));
  EXPECT_TRUE(std::string(error.message).starts_with("group 7 was not reset: no sidecar"));
  EXPECT_TRUE(name_.Files().empty());

  Collector sink;
  shm::RingSet stalled(name_.get(), Protocol::kRaft, sink);
  EXPECT_THROW(ResetGroup(name_.get(), 7, std::chrono::milliseconds(1)), std::runtime_error);
  Child interrupted([this] {
    ResetGroup(name_.get(), 7, std::chrono::hours(1));
    return 0;
  });
  for (shm::Pacer pacer; name_.Files(".offer").empty();) pacer.Rest(0, 0);
  interrupted.Kill();
  stalled.Drain();
  stalled.Close();
  EXPECT_TRUE(sink.events.empty());
  EXPECT_EQ(sink.lost, 0);
  EXPECT_TRUE(name_.Files().empty());
}

TEST_F(ResetTest, OneThatRacesWithItsSidecarIsTakenUnlessItSaysOtherwise) {
  Collector sink;
  shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
  std::vector<Event> promised;
  {
    const std::jthread sidecar([&](const std::stop_token& stop) {
      for (shm::Pacer pacer; !stop.stop_requested();) pacer.Rest(rings.Poll(), 0);
    });
    for (std::uint64_t group = 0; group < 100; ++group) {
      try {
        ResetGroup(name_.get(), group, std::chrono::milliseconds(group % 2));
      } catch (const std::runtime_error& error) {
        if (std::string(error.what()).find("was not reset") != std::string::npos) continue;
      }
      promised.push_back(Event::Reset().InGroup(group));
    }
  }
  rings.Drain();
  EXPECT_TRUE(std::ranges::is_permutation(sink.events, promised));
}

TEST_F(ResetTest, Version1OfANoteKeepsItsBytes) {
  const shm::Paths paths(name_.get());
  RingProducer ring({.name = name_.get(), .source = "admin", .capacity_events = 4});
  std::filesystem::rename(name_.FirstRing(), paths.Ring(0x0123456789abcdef));
  const std::vector<Event> events = {OfEra(0, 7), Event::Reset().InGroup(7).Indexed(), OfEra(1, 7)};
  ring.Emit(events);
  const std::string path = name_.Files(".reset").at(0);
  EXPECT_EQ(Contents(path), Contents(Sample("note-v1")));
  EXPECT_EQ(RunSidecar().events, events);
}

}  // namespace
}  // namespace qtree::test
