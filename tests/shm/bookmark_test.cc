// A sink that resumes from a checkpoint, and one that stores its events late.

#include <array>
#include <random>

#include "shm/ring_fixture.h"

namespace qtree::test {
namespace {

using shm::Keeping;

class BookmarkTest : public RingFixture {
 protected:
  // As after SIGKILL: the sink goes back to the last checkpoint, and stores that it has begun.
  void Restart() {
    rings_.reset();
    sink_ = saved_sink_;
    rings_.emplace(name_.get(), Protocol::kRaft, sink_, Keeping::kRecent);
    if (!saved_bytes_.empty()) rings_->Resume(shm::DecodeBookmark(saved_bytes_));
    rings_->AccountForPast();
    Save();
  }
  void Save() {
    saved_sink_ = sink_;
    saved_bytes_ = shm::Encode(rings_->Mark());
  }
  void Confirm() { rings_->Confirm(shm::DecodeBookmark(saved_bytes_)); }
  void Checkpoint() {
    rings_->Poll();
    Save();
    Confirm();
  }
  void Stop() {
    rings_->Drain();
    Save();
    Confirm();
    rings_->Close();
  }

  Collector sink_;
  Collector saved_sink_;
  std::string saved_bytes_;
  std::optional<shm::RingSet> rings_;
};

TEST_F(BookmarkTest, KillsAtAnyStepRepeatNothingAndCountWhatTheyCost) {
  for (std::uint64_t seed = 0; seed < 40; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937_64 random(seed);
    saved_sink_ = {};
    saved_bytes_.clear();
    Restart();
    const bool with_resets = seed % 2 == 0;
    const bool roomy = seed % 4 == 1;
    std::array<std::uint64_t, 3> eras = {};
    std::array<std::optional<RingProducer>, 3> producers;
    constexpr std::uint64_t kEvents = 120;
    for (std::uint64_t step = 0; step < kEvents; ++step) {
      std::optional<RingProducer>& producer = producers[random() % producers.size()];
      if (!producer || random() % 20 == 0) producer.emplace(Sized(roomy ? 4 * kEvents : 8));
      const std::uint64_t group = random() % eras.size();
      const bool resets = with_resets && random() % 10 == 0;
      eras[group] += resets;
      producer->Emit(resets ? Event::Reset().InGroup(group) : OfEra(eras[group], group));
      if (random() % 2 == 0) rings_->Poll(random() % 8);
      if (random() % 10 == 0) rings_->Drain();
      if (random() % 8 == 0) Save();
      if (random() % 8 == 0 && !saved_bytes_.empty()) Confirm();
      if (random() % 12 == 0) Restart();
    }
    producers = {};
    Stop();
    EXPECT_EQ(ExpectInOrder(sink_.events), eras[0] + eras[1] + eras[2]);
    EXPECT_EQ(sink_.events.size() + sink_.lost, kEvents) << sink_.warnings;
    EXPECT_EQ(sink_.last_position, sink_.events.size());
    EXPECT_EQ(roomy ? sink_.lost : 0, 0);
    EXPECT_TRUE(name_.Files().empty());
  }
}

TEST_F(BookmarkTest, ARunThatEndedGoesOnWithNoLoss) {
  for (int run = 0; run < 3; ++run) {
    LeaveRing(4);
    Restart();
    Stop();
    EXPECT_TRUE(name_.Files().empty());
  }
  EXPECT_EQ(sink_.events.size(), 12);
  EXPECT_EQ(sink_.warnings, "");
}

TEST_F(BookmarkTest, ARestartOfTheHostIsALossAndKeepsTheGroups) {
  LeaveRing(4);
  Restart();
  rings_->Drain();
  Checkpoint();
  Checkpoint();
  rings_.reset();
  name_.RemoveFiles();
  LeaveRing(1);
  Restart();
  Stop();
  EXPECT_EQ(sink_.lost, 1);
  EXPECT_EQ(sink_.events.size(), 5);
}

TEST_F(BookmarkTest, AKillBeforeThatLossIsStoredDoesNotHideIt) {
  Restart();
  rings_.reset();
  name_.RemoveFiles();
  for (const bool accounts : {false, true}) {
    Collector killed;
    shm::RingSet rings(name_.get(), Protocol::kRaft, killed, Keeping::kRecent);
    rings.Resume(shm::DecodeBookmark(saved_bytes_));
    if (accounts) rings.AccountForPast();
  }
  Restart();
  EXPECT_EQ(sink_.lost, 1);
}

TEST_F(BookmarkTest, ARingThatIsGoneAfterAStopIsALoss) {
  {
    const RingProducer ring(Sized(4));
    Restart();
    Stop();
  }
  name_.RemoveFiles();
  Restart();
  Stop();
  EXPECT_EQ(sink_.lost, 1);
}

TEST_F(BookmarkTest, AStaleOneMayHaveMissedAResetSoEachGroupStartsAfreshOnce) {
  RingProducer ring(Sized(8));
  ring.Emit(OfEra(0));
  Restart();
  Checkpoint();
  ring.Emit(Event::Reset());
  rings_->Drain();
  rings_->Confirm(rings_->Mark());  // As when the disk is full.
  for (int restart = 0; restart < 2; ++restart) {
    Restart();
    ring.Emit(OfEra(1));
    Checkpoint();
  }
  EXPECT_EQ(sink_.events, (std::vector{OfEra(0), Event::Reset(), OfEra(1), OfEra(1)}));
  EXPECT_EQ(sink_.lost, 1);
}

TEST_F(BookmarkTest, ACheckpointThatNeverComesCostsAQuarterOfARing) {
  RingProducer ring(Sized(16));
  Restart();
  EXPECT_TRUE(ring.Emit(SafeRaftRun(0, 16)));
  rings_->Drain();
  ring.Emit(SafeRaftRun(16, 32));
  EXPECT_EQ(ring.lost(), 4);
}

TEST_F(BookmarkTest, KeepingAllFreesOnlyWhatIsConfirmed) {
  RingProducer ring(Sized(4));
  rings_.emplace(name_.get(), Protocol::kRaft, sink_, Keeping::kAll);
  ring.Emit(SafeRaftEvent(0));
  rings_->Drain();
  const shm::Bookmark first = rings_->Mark();
  ring.Emit(SafeRaftRun(1, 4));
  rings_->Drain();
  rings_->Confirm(first);
  EXPECT_FALSE(ring.Emit(SafeRaftRun(4, 6)));
  rings_.reset();
  EXPECT_EQ(RunSidecar().events, SafeRaftRun(1, 5));
}

TEST_F(BookmarkTest, Version1KeepsItsBytes) {
  const shm::Bookmark bookmark = {.delivered_events = 9,
                                  .drained = true,
                                  .rings = {{0x11, {.read = 1, .lost = 2, .lost_resets = 3}}},
                                  .spent = {0x11, 0x22},
                                  .retired_events = 4,
                                  .last_retired = 0x33,
                                  .in_doubt = true,
                                  .reset_groups = std::vector<std::uint64_t>{7}};
  const std::string bytes = Contents(Sample("bookmark-v1"));
  EXPECT_EQ(shm::Encode(bookmark), bytes);
  EXPECT_EQ(shm::DecodeBookmark(bytes), bookmark);
  for (std::size_t size = 0; size < bytes.size(); ++size) {
    EXPECT_THROW(shm::DecodeBookmark(bytes.substr(0, size)), std::runtime_error);
  }
  EXPECT_THROW(shm::DecodeBookmark('\2' + bytes.substr(1)), std::runtime_error);
}

}  // namespace
}  // namespace qtree::test
