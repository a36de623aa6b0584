// The message format, and the receiver's accounts, with no broker.

#include "nats/message.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <optional>
#include <random>
#include <set>
#include <string>
#include <vector>

#include "formats/recording/blocks.h"
#include "nats/receiver.h"
#include "shm/fixtures.h"
#include "support/files.h"

namespace qtree::nats {
namespace {

using internal::Model;

std::string MessageOf(Header header, const std::vector<Event>& events) {
  formats::recording::BlockEncoder encoder;
  const Protocol protocol = header.protocol.value_or(Protocol::kPaxos);
  header.protocol = protocol;
  for (const Event& event : events) encoder.Add(event, event.source == 2 ? "n2" : "n1", protocol);
  header.count = events.size();
  if (!events.empty()) header.shard = ShardOf(events[0], internal::ModelOf(protocol));
  return Encode({header, encoder.payload()});
}

std::string RaftMessage(Header header, std::uint64_t count) {
  header.protocol = Protocol::kRaft;
  return MessageOf(header, test::SafeRaftRun(header.first, header.first + count));
}

struct RaftReceiver {
  void Take(std::string_view bytes) { receiver.Take(bytes, ++sequence); }

  std::uint64_t sequence = 0;
  test::Collector got;
  Receiver receiver{Protocol::kRaft, {}, got};
};

std::string StoredSample(int version) {
  return test::ReadFile(QTREE_SOURCE_DIR "/tests/nats/samples/v" + std::to_string(version) +
                        ".msg");
}

TEST(Message, VersionOneIsStillRead) {
  const Header header = {.publisher = 0x0123456789abcdef,
                         .origin = 11,
                         .inherited = 0,
                         .first = 40,
                         .count = 6,
                         .stored = 32,
                         .lost = 5,
                         .shard = 20,
                         .partial = true,
                         .closed = true,
                         .protocol = Protocol::kRaft};
  std::vector<Event> events = {
      Event::Base({1, 1}),   Event::Lead({2}),         Event::Add({2, 2}, {1, 1}, 77),
      Event::Commit({2, 2}), Event::Apply({2, 2}, 77), Event::State({2, 2}, UINT64_MAX)};
  for (Event& event : events) event.group = 7;

  EXPECT_EQ(Decode(StoredSample(1)).header, header);
  RaftReceiver end;
  end.Take(StoredSample(1));
  end.receiver.Finish({});
  EXPECT_EQ(end.got.events, events);
  EXPECT_EQ(end.got.sources, (std::vector<std::string>{"n1", "n1", "n1", "n1", "n2", "n1"}));
  EXPECT_EQ(end.got.lost, 45U);
  EXPECT_TRUE(end.got.partial);
}

TEST(Message, VersionTwoIsReadAndWrittenAsStored) {
  std::vector<Event> events = test::EarlierRaftKinds();
  for (Event& event : events) event.group = 7;
  const Header header = {.publisher = 0x0123456789abcdef,
                         .origin = 11,
                         .first = 40,
                         .count = events.size(),
                         .stored = 32,
                         .lost = 5,
                         .volume = 12,
                         .since = 13,
                         .shard_first = 14,
                         .shard_stored = 9,
                         .shard = 20,
                         .protocol = Protocol::kRaft};
  std::vector<Event> named = events;
  for (Event& event : named) event = event.From(1);

  EXPECT_EQ(MessageOf(header, named), StoredSample(2));
  EXPECT_EQ(Decode(StoredSample(2)).header, header);
  RaftReceiver end;
  end.Take(StoredSample(2));
  EXPECT_EQ(end.got.events, events);
  EXPECT_EQ(test::IndexedMarks(end.got.events), test::IndexedMarks(events));
}

TEST(Message, VersionThreeIsReadAndWrittenAsStoredAndItsRepeatIsSkipped) {
  struct : test::Collector {
    void Resolve(const internal::Order& order) override { told += order.subject + order.comment; }
    std::string told;
  } sink;
  const std::string stored = StoredSample(3);
  Receiver receiver(Protocol::kRaft, {}, sink);
  receiver.Take(stored, 1);
  receiver.Take(stored, 2);
  EXPECT_EQ(sink.told, "allRebuilt n3");
  EXPECT_EQ(sink.lost, 0U);
  EXPECT_EQ(Encode(Decode(stored)), stored);
}

TEST(Message, ShardsArePartOfTheFormat) {
  const Event commit = Event::Commit({1});
  EXPECT_EQ(ShardOf(commit.InInstance(4095), Model::kDecree), 0);
  EXPECT_EQ(ShardOf(commit.InInstance(4096), Model::kDecree), 1);
  EXPECT_EQ(ShardOf(commit.InGroup(1), Model::kLog), 39);
  EXPECT_EQ(ShardOf(Event::Lead({1}).InInstance(4096), Model::kDecree), 0);
  EXPECT_EQ(ShardOf(Event::Base(), Model::kDecree), kEveryShard);
  EXPECT_EQ(ShardOf(Event::Base().InGroup(1), Model::kLog), 39);
  for (const Event& event : test::EveryRaftKind()) {
    EXPECT_EQ(ShardOf(event.InGroup(1), Model::kLog), 39);
  }
  EXPECT_EQ(ShardOf(Event::Reset().InGroup(1), Model::kLog), kEveryShard);
  EXPECT_EQ(ShardOf(Event::Reset(), Model::kDecree), kEveryShard);
  EXPECT_EQ(ShardOf(Event::Snapshot(kRoot), Model::kDecree), kEveryShard);
  EXPECT_EQ(ShardOf(Event::Reply(kRoot, 1, 2), Model::kDecree), kEveryShard);
  EXPECT_EQ(ShardOf(Event::Reply(kRoot).InInstance(4096), Model::kDecree), 1);
  EXPECT_EQ(ShardOf(Event::Vote({1}, 2).InInstance(4096), Model::kDecree), 1);
}

TEST(Message, TopicsArePartOfTheFormat) {
  EXPECT_EQ(TopicOf(39), "39.7.7.7.3.1.0.4.4");
  EXPECT_EQ(TopicOf(kEveryShard), "all");
  EXPECT_EQ(Partition::Parse("3/4").Filters().back(), "*.*.*.*.3.1.*.*.*");
  EXPECT_EQ(Partition::Parse("5/6").Filters().back(), "*.*.*.*.*.1.2.*.*");
  EXPECT_EQ(Partition::Parse("5/11").Filters().back(), "*.*.*.*.*.*.*.*.*");
}

class EachVersion : public testing::TestWithParam<int> {};
INSTANTIATE_TEST_SUITE_P(Message, EachVersion, testing::Values(1, 2));

TEST_P(EachVersion, AnyCutOrChangedByteIsCountedAndDeliversNothing) {
  const std::string sample = StoredSample(GetParam());
  RaftReceiver end;
  for (std::size_t at = 0; at < sample.size(); ++at) {
    end.Take(sample.substr(0, at));
    std::string changed = sample;
    changed[at] ^= 0x03;  // This also turns either version into the other.
    end.Take(changed);
  }
  EXPECT_TRUE(end.got.events.empty());
  EXPECT_EQ(end.receiver.malformed_messages(), 2 * sample.size());
  EXPECT_EQ(end.got.lost, 2 * sample.size());
  EXPECT_LT(std::ranges::count(end.got.warnings, '\n'), 24);
}

TEST_P(EachVersion, DamageUnderAGoodChecksumDeliversAllOrNothing) {
  const std::string sample = StoredSample(GetParam());
  constexpr std::size_t kPrefixBytes = 5;
  std::mt19937_64 random(1);
  int refused = 0;
  for (int run = 0; run < 5000; ++run) {
    std::string payload = sample.substr(kPrefixBytes + formats::recording::kBlockHeaderBytes);
    for (int change = 0; change <= run % 3; ++change) {
      payload[random() % payload.size()] = static_cast<char>(random());
    }
    std::string bytes = sample.substr(0, kPrefixBytes);
    formats::recording::AppendBlock(bytes, GetParam() == 1 ? 0 : GetParam(), payload);
    RaftReceiver end;
    end.Take(bytes);
    const bool malformed = end.receiver.malformed_messages() == 1;
    ASSERT_EQ(end.got.events.size(), malformed ? 0 : Decode(bytes).header.count) << run;
    refused += malformed;
  }
  EXPECT_GT(refused, 500);
  EXPECT_LT(refused, 4500);
}

TEST(Receiver, CheckedPlusLostIsExactUnderRepeatsReorderingAndGaps) {
  for (std::uint64_t seed = 0; seed < 300; ++seed) {
    std::mt19937_64 random(seed);
    RaftReceiver end;
    std::uint64_t sent = 0;
    std::uint64_t gone = 0;
    std::vector<std::string> stream;
    for (int round = 0; round < 6; ++round) {
      const std::uint64_t stored = sent;
      const auto start = std::ssize(stream);
      for (int message = 0; message < 5; ++message) {
        const std::uint64_t count = 1 + random() % 4;
        const std::size_t copies = seed % 2 + random() % 3;
        stream.insert(stream.end(), copies, RaftMessage({.first = sent, .stored = stored}, count));
        sent += count;
        if (copies == 0) gone += count;
      }
      std::shuffle(stream.begin() + start, stream.end(), random);
    }
    stream.push_back(RaftMessage({.first = sent, .stored = sent, .closed = true}, 0));
    if (gone != 0) end.receiver.NoteGap("expired");
    for (const std::string& bytes : stream) end.Take(bytes);
    ASSERT_EQ(end.got.lost, gone) << seed;  // Without waiting for the end of the run.
    end.receiver.Finish({});
    ASSERT_EQ(end.got.lost, gone) << seed;
    ASSERT_EQ(end.got.events.size(), sent - gone) << seed;
    ASSERT_FALSE(end.got.partial);
  }
}

TEST(Receiver, AnOpenPublisherIsPartialAndAVanishedOneIsALoss) {
  for (const std::set<std::uint64_t>& absentees : {std::set<std::uint64_t>{}, {1}}) {
    RaftReceiver end;
    end.Take(RaftMessage({.publisher = 1}, 3));
    end.receiver.Finish(absentees);
    EXPECT_TRUE(end.got.partial);
    EXPECT_EQ(end.got.lost, absentees.size());
  }
}

TEST(Receiver, ASuccessorInheritsOnlyWhatTheStreamHas) {
  for (const std::uint64_t inherited : {2U, 3U, 10U}) {
    RaftReceiver end;
    end.Take(RaftMessage({.publisher = 1, .origin = 9}, 3));
    end.Take(RaftMessage({.publisher = 2, .origin = 9, .inherited = inherited}, 3));
    end.Take(RaftMessage(
        {.publisher = 2, .origin = 9, .inherited = inherited, .first = 3, .closed = true}, 0));
    end.receiver.Finish({1});
    EXPECT_EQ(end.got.lost, inherited == 10 ? 7U : 0U);
    EXPECT_FALSE(end.got.partial);
  }
}

TEST(Receiver, WhatWasSentTwiceDoesNotHideWhatNeverWas) {
  RaftReceiver end;
  end.Take(RaftMessage({.publisher = 1, .origin = 9}, 6));
  end.Take(RaftMessage({.publisher = 2, .origin = 9}, 6));
  end.Take(RaftMessage({.publisher = 3, .origin = 9, .inherited = 10}, 0));
  EXPECT_EQ(end.got.lost, 4U);
}

TEST(Receiver, TheWillOfAStrangerVouchesForNothing) {
  RaftReceiver end;
  end.Take(RaftMessage({.publisher = 1, .origin = 9, .first = 6, .will = true}, 0));
  end.Take(RaftMessage({.publisher = 2, .origin = 9, .inherited = 6}, 0));
  EXPECT_EQ(end.got.lost, 6U);
  EXPECT_EQ(end.receiver.OpenPublishers(), std::set<std::uint64_t>{2});
}

TEST(Receiver, ContainersThatShareABootAreNotEachOthersSuccessors) {
  RaftReceiver end;
  end.Take(RaftMessage({.publisher = 1, .origin = 9, .volume = 100}, 3));
  end.Take(RaftMessage({.publisher = 2, .origin = 9, .volume = 200, .closed = true}, 3));
  EXPECT_EQ(end.receiver.open_publishers(), 1U);
  end.receiver.Finish({1});
  EXPECT_EQ(end.got.lost, 1U);
}

TEST(Receiver, AnUpgradedForwarderSucceedsOneOfVersionOne) {
  RaftReceiver end;
  end.Take(RaftMessage({.publisher = 1, .origin = 9}, 3));
  end.Take(
      RaftMessage({.publisher = 2, .origin = 9, .inherited = 3, .volume = 100, .closed = true}, 3));
  end.receiver.Finish({1});
  EXPECT_EQ(end.got.lost, 0U);
  EXPECT_FALSE(end.got.partial);
}

TEST(Receiver, AnotherLogIsPartialUnderRaftAndRaftIsRefusedUnderIt) {
  RaftReceiver end;
  end.Take(MessageOf({.protocol = Protocol::kZab}, test::SafeRaftRun(0, 2)));
  EXPECT_EQ(end.got.events.size(), 2U);
  EXPECT_TRUE(end.got.partial);

  test::Collector got;
  Receiver(Protocol::kZab, {}, got).Take(RaftMessage({}, 2), 1);
  EXPECT_TRUE(got.events.empty());
  EXPECT_TRUE(got.Warned("carries raft events"));
}

TEST(Receiver, OnePartitionGetsASnapshotAndTheRestABase) {
  const Event snapshot = Event::Snapshot(kRoot, 5).InInstance(4096);
  for (const unsigned index : {0U, 1U, 2U}) {
    test::Collector got;
    Receiver(Protocol::kPaxos, {index, 3}, got).Take(MessageOf({}, {snapshot}), 1);
    EXPECT_EQ(got.events, std::vector{index == 1 ? snapshot : Event::Base().InInstance(4096)});
  }
}

std::string OneEvent(Header header, const Event& event) {
  header.protocol = Protocol::kRaft;
  return MessageOf(header, {event});
}

TEST(Receiver, AfterAResetOnlyWhatIsSurelyNewerIsChecked) {
  const Event commit = Event::Commit({1});
  RaftReceiver end;
  const auto checked = [&](const Header& header, const Event& event) {
    const std::size_t before = end.got.events.size();
    end.Take(OneEvent(header, event));
    return end.got.events.size() > before;
  };
  EXPECT_TRUE(checked({.publisher = 1, .origin = 9}, commit));
  EXPECT_TRUE(checked({.publisher = 2, .origin = 9, .reset = 77}, Event::Reset()));  // Message 2.
  EXPECT_TRUE(checked({.publisher = 2, .origin = 9, .first = 1}, commit));
  EXPECT_FALSE(checked({.publisher = 3, .origin = 9, .reset = 77}, Event::Reset()));
  EXPECT_TRUE(checked({.publisher = 3, .origin = 9, .first = 1}, commit));
  EXPECT_TRUE(checked({.publisher = 4, .origin = 5, .since = 2}, commit));
  EXPECT_TRUE(checked({.publisher = 5, .origin = 5}, commit));  // Its predecessor had heard.
  EXPECT_TRUE(checked({.publisher = 6, .since = 1}, commit.InGroup(1)));
  EXPECT_EQ(end.got.lost, 0U);

  EXPECT_FALSE(checked({.publisher = 6, .first = 1, .since = 1}, commit));
  EXPECT_FALSE(checked({.publisher = 1, .origin = 9, .first = 1}, commit));  // From the grave.
  EXPECT_FALSE(checked({.publisher = 7, .since = 1000}, commit));            // Of another stream.
  EXPECT_EQ(end.got.lost, 3U);
  EXPECT_EQ(end.got.last_position, end.got.events.size());
}

TEST(Receiver, AResetThatNewerEventsMayHaveOvertakenIsALoss) {
  for (const std::uint64_t since : {0U, 1U}) {
    RaftReceiver end;
    end.Take(OneEvent({.publisher = 1}, Event::Commit({1})));
    end.Take(OneEvent({.publisher = 1, .first = 1}, Event::Commit({1}).InGroup(1)));
    end.Take(OneEvent({.publisher = 2}, Event::Commit({1})));
    end.Take(OneEvent({.publisher = 2, .first = 1, .since = since, .reset = 1}, Event::Reset()));
    EXPECT_EQ(end.got.events.back(), Event::Reset());
    EXPECT_EQ(end.got.lost, 1 - since);
  }
}

TEST(Receiver, VersionOneIsCheckedAfterAResetOnlyFromANewPublisher) {
  const std::string reset = OneEvent({.since = 1, .reset = 1}, Event::Reset().InGroup(7));
  for (const bool known_before : {false, true}) {
    RaftReceiver end;
    const Header old = Decode(StoredSample(1)).header;
    end.Take(RaftMessage({.publisher = known_before ? old.publisher : 1}, 0));
    end.Take(reset);
    end.Take(StoredSample(1));
    EXPECT_EQ(end.got.events.size(), known_before ? 1U : 7U);
  }
}

// Any mix of forwarders, repeats, gaps, resets and farewells.
std::string RandomMessage(std::mt19937_64& random, std::uint64_t sequence) {
  Header header = {.publisher = sequence / 16 + random() % 3,
                   .inherited = random() % 50,
                   .first = sequence + random() % 8,
                   .stored = sequence / 2,
                   .lost = random() % 3,
                   .volume = sequence / 40 * 8,
                   .shard_first = sequence / 2 + random() % 2,
                   .shard_stored = sequence / 4,
                   .closed = random() % 20 == 0};
  header.origin = header.publisher % 3;
  if (header.closed) {
    header.totals.assign(kShards + 1, sequence);
    return RaftMessage(header, 0);
  }
  const std::uint64_t group = random() % 3;
  header.since = random() % sequence;
  if (random() % 8 != 0) return OneEvent(header, Event::Commit({sequence}).InGroup(group));
  header.since = sequence - 1;
  header.reset = 1 + random() % 6;
  return OneEvent(header, Event::Reset().InGroup(group));
}

TEST(Receiver, CarriesOnFromItsBookmarksAsIfItHadNeverStopped) {
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    std::mt19937_64 random(seed);
    const Partition share = {0, static_cast<unsigned>(1 + seed % 2)};
    test::Collector expected;
    test::Collector got;
    Receiver steady(Protocol::kRaft, share, expected);
    std::optional<Receiver> restarted(std::in_place, Protocol::kRaft, share, got);
    std::vector<std::string> bookmarks;
    for (std::uint64_t sequence = 1; sequence <= 100; ++sequence) {
      const std::string message = RandomMessage(random, sequence);
      for (Receiver* receiver : {&steady, &*restarted}) {
        if (sequence == 70) receiver->StartOver();
        receiver->Take(message, sequence);
      }
      if (random() % 30 == 0) bookmarks.clear();
      const bool whole = bookmarks.empty();
      restarted->Save(bookmarks.emplace_back(), whole);
      if (random() % 10 != 0) continue;
      restarted.emplace(Protocol::kRaft, share, got);
      for (const std::string& bookmark : bookmarks) restarted->Restore(bookmark);
      ASSERT_EQ(restarted->open_publishers(), steady.open_publishers()) << seed;
    }
    steady.Finish({3});
    restarted->Finish({3});
    ASSERT_EQ(steady.malformed_messages(), 0U);
    ASSERT_EQ(got.events, expected.events) << seed;
    ASSERT_EQ(got.last_position, expected.last_position) << seed;
    ASSERT_EQ(got.lost, expected.lost) << seed;
  }
}

TEST(Receiver, ARestartDoesNotHideThatAResetIsLate) {
  RaftReceiver before;
  before.Take(OneEvent({.publisher = 1}, Event::Commit({1})));
  std::string bookmark;
  before.receiver.Save(bookmark, /*whole=*/true);
  RaftReceiver after{.sequence = before.sequence, .got = {}};
  after.receiver.Restore(bookmark);
  after.Take(OneEvent({.publisher = 2, .reset = 1}, Event::Reset()));
  EXPECT_EQ(after.got.lost, 1U);
}

TEST(Fences, AForgottenResetStillKeepsOldEventsOut) {
  Fences fences;
  for (std::uint64_t group = 0; group <= Fences::kMaxResets; ++group) {
    fences.Raise(Event::Reset().InGroup(group), 1, {.sequence = group + 10});
  }
  std::vector<Event> events = {Event::Commit({1})};
  EXPECT_EQ(fences.Sift(events, {.sequence = 1 << 20, .since = 10, .sender = 1}), 0U);
  EXPECT_EQ(fences.Sift(events, {.sequence = 1 << 20, .since = 9, .sender = 1}), 1U);
}

TEST(Fences, ARetireIsLateOnlyAfterANewerPromiseOfItsSource) {
  Fences fences;
  std::vector<Event> events = {Event::Vote({5}, 1).InGroup(7).From(3), Event::Commit({1}).From(2)};
  fences.Sift(events, {.sequence = 20, .since = 19, .sender = 1});
  const Stamp stamp = {.sequence = 21, .since = 10, .sender = 2};
  using enum Fences::Arrival;
  EXPECT_EQ(fences.Raise(Event::Retire(/*in_every_group=*/true).From(3), 1, stamp), kLate);
  EXPECT_EQ(fences.Raise(Event::Retire(false).InGroup(7).From(3), 2, stamp), kLate);
  EXPECT_EQ(fences.Raise(Event::Retire(false).InGroup(8).From(3), 3, stamp), kInTime);
  EXPECT_EQ(fences.Raise(Event::Retire(true).From(2), 4, stamp), kInTime);
}

TEST(Receiver, PublishersBeyondTheLimitAreCheckedAndDoubted) {
  for (const bool closed : {true, false}) {
    RaftReceiver end;
    for (std::uint64_t id = 0; id < Receiver::kMaxPublishers; ++id) {
      end.Take(RaftMessage({.publisher = id, .closed = closed}, 0));
    }
    end.Take(RaftMessage({.publisher = Receiver::kMaxPublishers}, 3));
    EXPECT_EQ(end.got.events.size(), 3U);
    EXPECT_EQ(end.got.lost, closed ? 0U : 1U);
  }
}

}  // namespace
}  // namespace qtree::nats
