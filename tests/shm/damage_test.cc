// Shared memory that cannot be trusted.

#include <fcntl.h>
#include <sys/resource.h>

#include <algorithm>

#include "shm/bus_guard.h"
#include "shm/ring_fixture.h"

namespace qtree::test {
namespace {

using shm::Header;

class DamageTest : public RingFixture {
 protected:
  // Damages a ring, before the sidecar attaches or after, beside a ring that must not suffer.
  void ExpectRefused(bool attached, const std::function<void(const std::string&)>& damage,
                     std::string_view message) {
    std::optional<RingProducer> victim(Sized(1024));
    const std::string path = name_.FirstRing();
    victim->Emit(SafeRaftRun(0, 1000));
    std::optional<RingProducer> sound(RingOptions{.name = name_.get(), .source = "sound"});
    Collector sink;
    shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
    if (attached) rings.Poll(0);
    victim.reset();
    damage(path);
    rings.Poll();
    sound->Emit(SafeRaftRun(0, 3));
    sound.reset();
    rings.Drain();
    rings.Close();
    EXPECT_TRUE(sink.Warned("ring " + path + " " + std::string(message))) << sink.warnings;
    EXPECT_EQ(std::ranges::count(sink.warnings, '\n'), 1) << sink.warnings;
    EXPECT_GT(sink.lost, 0);
    EXPECT_EQ(std::ranges::count(sink.sources, "sound"), 3);
    EXPECT_TRUE(name_.Files().empty());
  }

  template <typename T>
  static auto Poker(std::size_t offset, T value) {
    return [=](const std::string& path) { Poke(path, offset, value); };
  }
  static auto Cutter(std::size_t size_bytes) {
    return [=](const std::string& path) { std::filesystem::resize_file(path, size_bytes); };
  }
};

TEST_F(DamageTest, WrongVersion) {
  ExpectRefused(false, Poker(offsetof(shm::Identity, version), 4), "has layout version 4");
}

TEST_F(DamageTest, CorruptHeaderPositionsOrEvents) {
  for (const bool attached : {false, true}) {
    ExpectRefused(attached, Poker(0, 'x'), "is corrupt");
    ExpectRefused(attached, Poker(offsetof(shm::Identity, capacity_events), 1 << 20), "is corrupt");
    ExpectRefused(attached, Poker(offsetof(Header, progress.published), 5000), "is corrupt");
    ExpectRefused(attached, Poker(offsetof(Header, progress.published), 1001), "is corrupt");
    ExpectRefused(attached, Poker(offsetof(Header, progress.lost), UINT64_MAX), "is corrupt");
    ExpectRefused(attached, Poker(sizeof(Header) + 9 * sizeof(shm::Slot), 'x'),
                  "is corrupt: event 10 fails its checksum");
  }
}

TEST_F(DamageTest, TruncatedBeforeOrUnderTheMapping) {
  for (const bool attached : {false, true}) {
    // The rest of a page that is cut in two reads as zeros, with no fault.
    for (const std::size_t size_bytes : {0, 100, 5000, 8192}) {
      ExpectRefused(attached, Cutter(size_bytes), "is truncated");
    }
  }
}

TEST_F(DamageTest, NoDamagedByteChangesAnEventOrHidesItsLoss) {
  {
    RingProducer ring(
        {.name = name_.get(), .source = "n1", .capacity_events = 4, .names_bytes = 16});
    ring.Emit(SafeRaftRun(0, 3));
  }
  const std::string path = name_.FirstRing();
  const std::string sound = Contents(path);
  const std::vector<Event> sent = SafeRaftRun(0, 3);
  for (std::size_t offset = 0; offset < sound.size(); ++offset) {
    for (const int flip : {0x01, 0x02, 0x80}) {
      SCOPED_TRACE(testing::Message() << "byte " << offset << " ^ " << flip);
      std::string damaged = sound;
      damaged[offset] = static_cast<char>(damaged[offset] ^ flip);
      std::ofstream(path, std::ios::binary) << damaged;
      const Collector sink = RunSidecar();
      ASSERT_TRUE(sink.events.empty() || !std::ranges::search(sent, sink.events).empty());
      ASSERT_EQ(std::ranges::count(sink.sources, "n1"), sink.events.size());
      ASSERT_TRUE(sink.events == sent || sink.lost > 0);
    }
  }
}

TEST_F(DamageTest, ARingOfOtherRulesIsRefusedAndItsProducerDoesNotHang) {
  RingOptions options = Sized(4);
  options.protocol = Protocol::kPbft;
  options.when_full = WhenFull::kWait;
  options.patience = {};
  RingProducer ring(options);
  Collector sink;
  shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
  rings.Poll();
  EXPECT_FALSE(ring.Emit(SafeRaftRun(0, 5)));
  rings.Drain();
  EXPECT_TRUE(sink.Warned("carries pbft events"));
  EXPECT_TRUE(sink.events.empty());
  EXPECT_EQ(rings.stats().refused_rings, 1);
}

TEST_F(DamageTest, WhatIsNotAFileIsLeftAloneAndRulesOutSafe) {
  const shm::Paths paths(name_.get());
  ASSERT_EQ(mkfifo(paths.Ring(1).c_str(), 0600), 0);
  std::filesystem::create_symlink(paths.Ring(1), paths.Ring(2));
  LeaveRing(4);
  const Collector sink = RunSidecar();
  EXPECT_EQ(sink.events.size(), 4);
  EXPECT_EQ(sink.lost, 2);
  EXPECT_TRUE(sink.Warned("not a regular file"));
}

TEST_F(DamageTest, ARingThatIsDeletedAfterItsProducerHasEndedIsALoss) {
  LeaveRing(4);
  std::filesystem::remove(name_.FirstRing());
  LeaveRing(2);
  const Collector sink = RunSidecar();
  EXPECT_EQ(sink.lost, 1);
  EXPECT_TRUE(sink.Warned("was deleted")) << sink.warnings;
  EXPECT_TRUE(name_.Files().empty());
}

TEST_F(DamageTest, ProducersWhoseFilesWereAllDeletedAreALossWhileTheyRunAndAfterwards) {
  {
    const std::array deleted = {RingProducer(Sized(4)), RingProducer(Sized(4))};
    name_.RemoveFiles();
    const RingProducer sound(Sized(4));
    Collector sink;
    shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
    rings.Poll();
    EXPECT_EQ(rings.stats().refused_rings, 2);
    rings.Drain();
    EXPECT_EQ(sink.lost, 2);
    EXPECT_TRUE(sink.Warned("a running producer's ring was deleted")) << sink.warnings;
  }
  EXPECT_EQ(RunSidecar().lost, 2);
  EXPECT_TRUE(name_.Files().empty());
}

TEST_F(DamageTest, ARingThatIsDeletedUnderItsSidecarLosesNothing) {
  Collector sink;
  shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
  {
    RingProducer ring(Sized(4));
    rings.Drain();
    name_.RemoveFiles();
    rings.Drain();
    ring.Emit(SafeRaftRun(0, 3));
  }
  rings.Drain();
  EXPECT_EQ(sink.events, SafeRaftRun(0, 3));
  EXPECT_EQ(sink.warnings, "");
  EXPECT_TRUE(name_.Files().empty());
}

TEST_F(DamageTest, ADamagedLedgerRulesOutSafe) {
  std::ofstream(shm::Paths(name_.get()).Ledger()) << "nonsense";
  const Collector sink = RunSidecar();
  EXPECT_EQ(sink.lost, 1);
  EXPECT_TRUE(sink.Warned("ledger is corrupt"));
}

TEST_F(DamageTest, MoreRingsThanDescriptorsAreReadInTurns) {
  for (int ring = 0; ring < 100; ++ring) LeaveRing(2);
  Child child([this] {
    const rlimit limit = {32, 32};
    setrlimit(RLIMIT_NOFILE, &limit);
    const Collector sink = RunSidecar();
    return sink.events.size() == 200 && sink.lost == 0 && !sink.partial ? 0 : 1;
  });
  EXPECT_EQ(child.Wait(), 0);
}

TEST_F(DamageTest, TheGuardLetsOtherFaultsThrough) {
  LeaveRing(4);
  Child child([this] {
    close(STDERR_FILENO);  // A sanitizer or an emulator would report the fault.
    const rlimit no_core = {0, 0};
    setrlimit(RLIMIT_CORE, &no_core);
    std::array<std::byte, 1> elsewhere = {};
    const shm::BusGuard guard(elsewhere);
    const shm::File file(name_.FirstRing());
    const shm::Mapping mapping(file, 1);
    std::filesystem::resize_file(file.path(), 0);
    *static_cast<volatile std::byte*>(mapping.bytes().data()) = {};
    return 0;
  });
  EXPECT_NE(child.Wait(), 0);
}

}  // namespace
}  // namespace qtree::test
