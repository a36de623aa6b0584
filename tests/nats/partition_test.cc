// Checkers that each get a share of the stream from the broker.

#include <gtest/gtest.h>

#include <set>
#include <string>
#include <tuple>
#include <vector>

#include "core/histories.h"
#include "nats/commands.h"
#include "nats/raw_stream.h"
#include "nats/relay.h"
#include "nats/stream_reader.h"
#include "qtree/checker.h"

namespace qtree::test {
namespace {

Collector ReadShare(const nats::Settings& settings, Protocol protocol, nats::Partition share) {
  const nats::Broker broker(settings);
  Collector got;
  nats::Receiver receiver(protocol, share, got);
  nats::StreamReader reader(broker, receiver);
  reader.Drain();
  reader.Finish();
  return got;
}

using Findings = std::set<std::tuple<std::uint64_t, std::uint64_t, Rule>>;

Findings FindingsIn(Protocol protocol, const Collector& got) {
  Checker checker({.protocol = protocol, .complete = true, .max_violations = 0});
  for (std::size_t i = 0; i < got.events.size(); ++i) {
    checker.Check(got.events[i].From(checker.Source(got.sources[i])));
  }
  Findings findings;
  for (const Violation& found : checker.Finish().violations) {
    findings.emplace(found.group, found.instance, found.rule);
  }
  return findings;
}

TEST(Partitions, TogetherFindExactlyWhatOneCheckerDoes) {
  const NatsServer server;
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kMultiPaxos, Protocol::kTendermint}) {
    std::vector<Event> events;
    for (std::uint64_t seed = 0; seed < 60; ++seed) {
      for (const Event& event : RandomHistory(protocol, seed, 40)) {
        // Spread over groups and blocks, in a way that keeps the order of instances.
        events.push_back(event.InGroup(event.group * 64 + seed).InInstance(event.instance * 3001));
      }
    }
    const nats::Settings settings = server.settings(std::string(Name(protocol)));
    const std::span<const Event> all = events;
    Publish(settings, protocol, all.first(all.size() / 2));
    Publish(settings, protocol, all.subspan(all.size() / 2));

    const Collector whole = ReadShare(settings, protocol, {});
    EXPECT_EQ(whole.events.size() + whole.lost, events.size());
    const Findings expected = FindingsIn(protocol, whole);
    EXPECT_GT(expected.size(), 10U);
    for (const unsigned count : {protocol == Protocol::kRaft ? 6U : 3U}) {
      Findings together;
      for (unsigned index = 0; index < count; ++index) {
        const Collector share = ReadShare(settings, protocol, {index, count});
        EXPECT_LT(share.events.size(), events.size() * 3 / 4);
        EXPECT_EQ(share.lost, whole.lost);
        for (const auto& finding : FindingsIn(protocol, share)) {
          EXPECT_TRUE(together.insert(finding).second) << "two partitions have one tree";
        }
      }
      EXPECT_EQ(together, expected) << Name(protocol) << " in " << count;
    }
  }
}

TEST(Partitions, ShareOutTheRepliesOfADecree) {
  const NatsServer server;
  const auto reply = [](std::uint64_t instance, std::uint64_t began) {
    return Event::Reply(kRoot, began, began + 1).InInstance(instance);
  };
  // Each of the first three shares has an instance, and only that of the second is undecided.
  std::vector<Event> events = {reply(1, 10), reply(9000, 20), reply(5000, 30)};
  for (const std::uint64_t instance : {1U, 9000U}) {
    events.push_back(Event::Add({1}, kRoot, 7).InInstance(instance));
    events.push_back(Event::Commit({1}).InInstance(instance));
  }
  Publish(server.settings(), Protocol::kMultiPaxos, events);
  const std::vector<Findings> expected = {
      {{0, 5000, Rule::kStaleReply}}, {{0, 5000, Rule::kApplyUncommitted}}, {}, {}};
  const std::vector<std::size_t> sizes = {5, 1, 3, 0};
  for (unsigned index = 0; index < 4; ++index) {
    const Collector share = ReadShare(server.settings(), Protocol::kMultiPaxos, {index, 4});
    EXPECT_EQ(FindingsIn(Protocol::kMultiPaxos, share), expected[index]) << index;
    EXPECT_EQ(share.events.size(), sizes[index]);
    EXPECT_EQ(share.lost, 0U);
  }
}

TEST(Partitions, AllGetBasesAndLosses) {
  const NatsServer server;
  const auto expect_each = [&](int exit_code, std::uint64_t lost) {
    for (const char* share : {"0/3", "1/3", "2/3"}) {
      const Outcome outcome =
          CheckStream(server, {"--protocol", "multi-paxos", "--complete", "--partition", share});
      EXPECT_EQ(outcome.exit_code, exit_code) << share << outcome;
      EXPECT_EQ(Reported(outcome, "lost"), lost) << share;
    }
  };
  const Event commit = Event::Commit({1});
  Publish(server.settings(), Protocol::kMultiPaxos,
          std::vector{commit.InInstance(1), commit.InInstance(5000), commit.InInstance(9000)});
  expect_each(1, 0);
  Publish(server.settings(), Protocol::kMultiPaxos, std::vector{Event::Base().InInstance(9000)});
  expect_each(0, 0);
  // An invalid event counts as lost.
  Publish(server.settings(), Protocol::kMultiPaxos, std::vector{Event::Commit(kRoot)}, 4);
  expect_each(3, 5);
}

TEST(Partitions, EachOfFourGetsAtMost35PercentOfTheBytes) {
  const NatsServer server;
  const std::vector<Event> events = SafeRaftGroups(1000, 0, 90'000);
  Publish(server.settings(), Protocol::kRaft, events);
  std::size_t read = 0;
  const auto bytes_of = [&](nats::Partition share) {
    const Relay relay(server.port());
    nats::Settings settings = server.settings();
    settings.url = relay.url();
    read += ReadShare(settings, Protocol::kRaft, share).events.size();
    return relay.bytes_to_clients();
  };
  const std::uint64_t whole = bytes_of({});
  for (unsigned index = 0; index < 4; ++index) EXPECT_LE(bytes_of({index, 4}), whole * 35 / 100);
  EXPECT_EQ(read, 2 * events.size());
}

TEST(Partitions, GetTheMessagesOfVersionOne) {
  const NatsServer server;
  StoreRaw(nats::Broker(server.settings()),
           {ReadFile(QTREE_SOURCE_DIR "/tests/nats/samples/v1.msg")}, "20");
  for (const unsigned index : {0U, 1U}) {
    const Collector got = ReadShare(server.settings(), Protocol::kRaft, {index, 4});
    EXPECT_EQ(got.events.size(), index == 0 ? 6U : 0U);
    EXPECT_EQ(got.lost, 45U);
  }
}

TEST(Partitions, GetAResetInItsPlaceAmongTheirOwnEvents) {
  const NatsServer server;
  std::vector<Event> events;
  for (std::uint64_t value = 1; value <= 100; ++value) {
    events.insert(events.end(), {Event::Apply(kRoot, value), Event::Reset()});
  }
  Publish(server.settings(), Protocol::kPaxos, events);
  EXPECT_EQ(ReadShare(server.settings(), Protocol::kPaxos, {0, 2}).events, events);
}

TEST(Partitions, CountWhatRetentionTookOfTheirOwnShardsExactly) {
  const NatsServer server;
  nats::Settings settings = server.settings();
  settings.stream_max_bytes = 64 << 10;
  Publish(settings, Protocol::kRaft, SafeRaftGroups(100, 0, 30'000));
  std::uint64_t accounted = 0;
  for (const unsigned index : {0U, 1U}) {
    const Collector got = ReadShare(settings, Protocol::kRaft, {index, 2});
    EXPECT_GT(got.lost, 1000U);
    accounted += got.events.size() + got.lost;
  }
  EXPECT_EQ(accounted, 30'000U);
}

// No later message of that publisher is there to tell.
TEST(Partitions, NoticeWhatGoesUnreadWhileTheyRun) {
  for (const bool from_the_middle : {false, true}) {
    const NatsServer server;
    const nats::Broker broker(server.settings());
    nats::Publisher publisher(broker);
    publisher.Start(Protocol::kRaft);
    ASSERT_TRUE(publisher.Flush(kPatience));
    Collector got;
    nats::Receiver receiver(Protocol::kRaft, {0, 2}, got);
    nats::StreamReader reader(broker, receiver);
    reader.Poll();  // It has its consumers, and has yet to pull from them.

    publisher.Accept(SafeRaftRun(0, 3));
    ASSERT_TRUE(publisher.Flush(kPatience));
    StoreRaw(broker, {"of another share"}, nats::TopicOf(1));
    ASSERT_TRUE(from_the_middle ? Administer(broker, "MSG.DELETE", R"({"seq":2})")
                                : Administer(broker, "PURGE"));
    reader.Drain();
    EXPECT_TRUE(got.events.empty());
    EXPECT_EQ(got.lost, 1U) << got.warnings;
  }
}

TEST(Partitions, TrustAKilledForwardersWillAndNothingMore) {
  for (const std::uint64_t taken_by_sidecar : {0U, 3U}) {
    const NatsServer server;
    const ShmName host;
    {
      RingProducer ring({.name = host.get(),
                         .capacity_events = 16,
                         .when_full = WhenFull::kWait,
                         .patience = kPatience});
      {
        const Forwarder killed(server, host);
        ring.Emit(SafeRaftRun(0, 60));
        ASSERT_TRUE(AwaitStored(server, 60));
      }
      if (taken_by_sidecar != 0) {
        Sidecar sidecar(host);
        ring.Emit(SafeRaftRun(60, 60 + taken_by_sidecar));
        sidecar.Stop();
      }
    }
    ASSERT_EQ(Forwarder(server, host).Stop().exit_code, 0);
    // This share has had none of the first forwarder's events.
    const std::uint64_t lost = ReadShare(server.settings(), Protocol::kRaft, {1, 2}).lost;
    EXPECT_GE(lost, taken_by_sidecar);
    EXPECT_EQ(lost == 0, taken_by_sidecar == 0);
    EXPECT_TRUE(host.Files().empty());
  }
}

}  // namespace
}  // namespace qtree::test
