// Ranges in a ring: whatever reads, counts or loses one sees just its single events.

#include <algorithm>
#include <numeric>
#include <random>

#include "qtree/adapters/raft.h"
#include "qtree/shared_producer.h"
#include "shm/ring_fixture.h"

namespace qtree::test {
namespace {

class RingRangeTest : public RingFixture {
 protected:
  // The next entries, by each of the three calls in turn, and a commit.
  template <Emitter E>
  void Report(E& emitter, std::size_t size) {
    std::vector<std::uint64_t> digests(size);
    const std::uint64_t first = sent_.size() + 1;
    std::iota(digests.begin(), digests.end(), first << 40);
    RaftAdapter raft(emitter, /*group=*/9);
    const std::size_t call = calls_++ % 3;
    if (call == 0) raft.AppendedBatch(3, first, 2, digests);
    if (call == 1) raft.AppliedBatch(3, first, digests);
    if (call == 2) raft.AppliedBatchAfter(3, first, 2, first - 1, digests);
    raft.Committed(3, first);
    for (std::uint64_t index = first; index < first + size; ++index) {
      const Round before = {index == first ? 2U : 3U, index - 1};
      const std::uint64_t digest = digests[index - first];
      const std::array events = {Event::Add({3, index}, before, digest),
                                 Event::Apply({3, index}, digest),
                                 Event::ApplyAfter({3, index}, before, digest)};
      sent_.push_back(events[call].InGroup(9).Indexed());
    }
    sent_.push_back(Event::Commit({3, first}).InGroup(9).Indexed());
  }

  std::vector<Event> sent_;
  std::size_t calls_ = 0;
};

struct RangeCollector : Collector {
  void AcceptRange(const internal::Range& range) override {
    in_ranges += range.size();
    Collector::AcceptRange(range);
  }

  std::size_t in_ranges = 0;
};

TEST_F(RingRangeTest, ArrivesAsItsEventsLapAfterLap) {
  RingOptions options = Sized(4096);
  options.source = "n1";
  RingProducer ring(options);
  SharedProducer shared(ring);
  RangeCollector sink;
  shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
  std::mt19937 random(1);
  for (std::size_t delivered = 0; sent_.size() < 20'000;) {
    Report(shared, random() % 200);
    while (sent_.size() - delivered > 1000) delivered += rings.Poll(1 + random() % 100);
    ASSERT_EQ(delivered, sink.events.size());
  }
  rings.Drain();
  EXPECT_EQ(sink.events, sent_);
  EXPECT_EQ(IndexedMarks(sink.events), IndexedMarks(sent_));
  EXPECT_EQ(sink.sources, std::vector<std::string>(sent_.size(), "n1"));
  EXPECT_EQ(sink.last_position, sent_.size());
  EXPECT_GT(sink.in_ranges, sent_.size() * 9 / 10);
}

TEST_F(RingRangeTest, AFullRingDropsJustTheEventsThatDoNotFit) {
  for (const std::size_t capacity : {4, 4096}) {
    sent_.clear();
    {
      RingProducer ring(Sized(capacity));
      while (sent_.size() < 5000) Report(ring, 50);
      EXPECT_EQ(ring.lost(), sent_.size() - capacity);
    }
    const Collector sink = RunSidecar();
    EXPECT_EQ(sink.lost, sent_.size() - capacity);
    sent_.resize(capacity);
    EXPECT_EQ(sink.events, sent_);
  }
}

TEST_F(RingRangeTest, ASuccessorReadsWhatWasKeptAndCountsTheRestAsLost) {
  for (const std::size_t size : {37, 50}) {
    sent_.clear();
    {
      RingProducer ring(Sized(4096));
      while (sent_.size() < 3000) Report(ring, size);
      Collector first;
      shm::RingSet(name_.get(), Protocol::kRaft, first, shm::Keeping::kRecent).Drain();
    }
    const Collector sink = RunSidecar();
    ASSERT_EQ(sink.lost + sink.events.size(), sent_.size());
    EXPECT_GT(sink.events.size(), 1024 - 64);
    EXPECT_TRUE(std::ranges::equal(sink.events, std::span(sent_).subspan(sink.lost)));
  }
}

TEST_F(RingRangeTest, AResetFallsBetweenTwo) {
  RingProducer ring(Sized(4096));
  Report(ring, 40);
  sent_.push_back(Event::Reset().InGroup(9));
  ring.Emit(sent_.back());
  Report(ring, 40);
  EXPECT_EQ(RunSidecar().events, sent_);
}

TEST_F(RingRangeTest, OneInDoubtIsLostEventByEvent) {
  RingProducer ring(Sized(4096));
  Report(ring, 40);
  Poke(name_.FirstRing(), offsetof(shm::Header, progress.lost_resets), std::uint64_t{1});
  Collector sink;
  shm::RingSet rings(name_.get(), Protocol::kRaft, sink);
  rings.Drain();
  EXPECT_EQ(sink.lost, 41);
  sent_ = {Event::Reset().InGroup(9)};
  Report(ring, 40);
  rings.Drain();
  EXPECT_EQ(sink.events, sent_);
}

// The first is a producer that died with a range written and not yet published.
TEST_F(RingRangeTest, NoPartOfAnUnfinishedOrDamagedOneIsDelivered) {
  constexpr std::size_t kPublished = offsetof(shm::Header, progress.published);
  constexpr std::size_t kRange = sizeof(shm::Header) + 21 * sizeof(shm::Slot);
  for (const auto& [offset, byte, lost] : {std::tuple{kPublished, 21, 0},
                                           {kPublished, 40, 19},
                                           {kRange + offsetof(shm::Slot, round_minor), 9, 21},
                                           {kRange + offsetof(shm::Slot, value), 19, 21},
                                           {kRange + sizeof(shm::Slot), 9, 21},
                                           {kRange + sizeof(shm::Slot) + 159, 9, 21}}) {
    SCOPED_TRACE(offset);
    sent_.clear();
    {
      RingProducer ring(Sized(4096));
      Report(ring, 20);
      Report(ring, 20);
    }
    Poke(name_.FirstRing(), offsetof(shm::Header, progress.closed_at), std::uint64_t{0});
    Poke(name_.FirstRing(), offset, static_cast<std::uint8_t>(byte));
    const Collector sink = RunSidecar();
    sent_.resize(21);
    EXPECT_EQ(sink.events, sent_);
    EXPECT_EQ(sink.lost, lost);
    EXPECT_TRUE(lost == 0 ? sink.partial : sink.Warned("event 22 fails its checksum"));
  }
}

TEST_F(RingRangeTest, Version3KeepsItsBytes) {
  {
    RingOptions options = Sized(1024);
    options.source = "n1";
    options.protocol = Protocol::kRaft;
    RingProducer ring(options);
    for (int call = 0; call < 3; ++call) Report(ring, 15);
    for (const Event& event : EarlierRaftKinds()) ring.Emit(sent_.emplace_back(event));
  }
  EXPECT_EQ(Contents(name_.FirstRing()), Contents(Sample("ring-v3")));
  EXPECT_EQ(RunSidecar().events, sent_);
}

}  // namespace
}  // namespace qtree::test
