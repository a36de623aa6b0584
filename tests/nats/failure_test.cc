// Brokers, forwarders and checkers that are killed, stall or lose their disks.

#include <sys/socket.h>
#include <unistd.h>

#include <gtest/gtest.h>

#include <chrono>
#include <cstdlib>
#include <filesystem>
#include <optional>
#include <random>
#include <string>
#include <thread>

#include "nats/commands.h"
#include "nats/link.h"
#include "nats/publisher.h"
#include "nats/raw_stream.h"
#include "nats/relay.h"

namespace qtree::test {
namespace {

TEST(Failure, ALinkLeavesNoSocketBehind) {
  NatsServer server;
  const nats::Broker broker(server.settings());
  const auto descriptors = [] {
    return std::distance(std::filesystem::directory_iterator("/proc/self/fd"), {});
  };
  const auto before = descriptors();
  { const nats::Link closed(broker, 0); }
  {
    nats::Link broken(broker, 0);
    server.Signal(SIGKILL);
    EXPECT_THROW(broken.Await(broken.Subscribe("x"), nats::Link::Clock::now() + kPatience),
                 nats::BrokerError);
  }
  EXPECT_EQ(descriptors(), before);
}

TEST(Failure, AForwarderWaitsForABrokerThatIsFull) {
  const TempDir files;
  const NatsServer server({"-js", "-c", files.Write("conf", "max_connections: 1")});
  std::optional<nats::Link> other(std::in_place, nats::Broker(server.settings()), 0);
  const ShmName host;
  Forwarder forwarder(server, host);
  ASSERT_TRUE(forwarder.WaitForOutput("; trying again")) << forwarder.err();
  other.reset();
  EXPECT_TRUE(forwarder.WaitForOutput("reached stream s")) << forwarder.err();
  EXPECT_EQ(forwarder.Stop().exit_code, 0);
}

// For a longer run, set QTREE_NATS_KILLS.
TEST(Failure, KillsInMidRunLoseNothing) {
  const char* const wanted = std::getenv("QTREE_NATS_KILLS");
  const int kills = wanted != nullptr ? std::stoi(wanted) : 9;
  constexpr std::uint64_t kStepEvents = 9000;
  NatsServer server;
  const ShmName hosts[2];
  std::optional<StreamMonitor> monitor(std::in_place, server, Flags{"--complete"});
  std::optional<Forwarder> forwarders[2];
  for (int host = 0; host < 2; ++host) forwarders[host].emplace(server, hosts[host]);
  monitor->AwaitReady();
  std::mt19937 random(1);
  {
    // Each event needs one from the other host, so any that went missing would raise an alarm.
    RingOptions options = {.when_full = WhenFull::kWait, .patience = kPatience};
    std::vector<RingProducer> rings;
    for (const ShmName& host : hosts) {
      options.name = host.get();
      options.capacity_events = 8192;
      rings.emplace_back(options);
    }
    for (int kill = 0; kill < kills; ++kill) {
      for (std::uint64_t n = kill * kStepEvents; n < (kill + 1) * kStepEvents; ++n) {
        ASSERT_TRUE(rings[n % 2].Emit(SafeRaftEvent(n))) << forwarders[n % 2]->err();
      }
      std::this_thread::sleep_for(std::chrono::microseconds(random() % 3000));
      if (kill % 3 == 0) {
        server.Kill();
        server.Start();
      } else if (kill % 3 == 1) {
        const std::size_t host = random() % 2;
        forwarders[host].emplace(server, hosts[host]);
      } else {
        EXPECT_EQ(monitor->out(), "");
        monitor.emplace(server, Flags{"--complete"});
        monitor->AwaitReady();  // One that starts without a broker exits.
      }
    }
  }
  for (auto& forwarder : forwarders) EXPECT_EQ(forwarder->Stop().exit_code, 0);
  const Outcome outcome = monitor->Stop();
  EXPECT_EQ(outcome.exit_code, 0) << outcome;
  // A forwarder that is killed may leave a ring's worth to be sent again.
  EXPECT_GE(Reported(outcome, "events"), kills * kStepEvents);
  EXPECT_LE(Reported(outcome, "events"), kills * kStepEvents + (kills + 1) / 3 * 8192);
  EXPECT_EQ(Reported(CheckStream(server, {"--partition", "1/2"}), "lost"), 0U);
  for (const ShmName& host : hosts) EXPECT_TRUE(host.Files().empty());
}

TEST(Failure, ABrokerThatDiesDuringTheHandshakeIsAwayAndHasNotRefused) {
  const Listener listener;
  const ShmName host;
  Process forwarder({QtreePath(), "forward", "--shm", host.get(), "--protocol", "raft", "--stream",
                     "s", "--nats", listener.address()});
  const int client = listener.Accept();
  listener.Stop();
  const std::string_view greeting = "INFO {\"max_payload\":1048576,\"headers\":true}\r\n";
  ASSERT_GT(write(client, greeting.data(), greeting.size()), 0);
  shutdown(client, SHUT_WR);
  EXPECT_TRUE(forwarder.WaitForOutput("trying again")) << forwarder.err();
  close(client);
}

TEST(Failure, AConnectionCanBeDroppedInMidDeliveryAndLeavesNoDescriptor) {
  const NatsServer server;
  const nats::Broker broker(server.settings());
  StoreRaw(broker, std::vector<std::string>(200, "x"));
  const auto descriptors = [] {
    return std::distance(std::filesystem::directory_iterator("/proc/self/fd"), {});
  };
  const auto before = descriptors();
  for (int round = 0; round < 20; ++round) {
    nats::Connection connection(broker);
    for (nats::StreamCursor cursor(connection, 1); !cursor.Next(nats::kReplyLimit);) continue;
  }
  EXPECT_EQ(descriptors(), before);
}

TEST(Failure, AnOutageNeverBlocksAProducerAndItsDropsAreCounted) {
  NatsServer server;
  const ShmName host;
  StreamMonitor monitor(server, {"--complete", "--metrics", "0"});
  Forwarder forwarder(server, host, {"--patience", "1"});
  std::uint64_t dropped = 0;
  {
    RingProducer ring({.name = host.get(),
                       .capacity_events = 1024,
                       .when_full = WhenFull::kWait,
                       .patience = std::chrono::milliseconds(10)});
    ring.Emit(SafeRaftRun(0, 300));
    ASSERT_TRUE(Eventually([&] { return !Contains(Scrape(monitor), "qtree_events_total 0\n"); }));
    server.Kill();
    EXPECT_FALSE(ring.Emit(SafeRaftRun(300, 9000)));  // It returns, though it was told to wait.
    dropped = ring.lost();
    EXPECT_TRUE(AwaitMetric(monitor, "qtree_broker_connected 0"));
  }
  server.Start();
  ASSERT_TRUE(AwaitStored(server, 9000 - dropped));
  forwarder.Stop();
  const Outcome outcome = monitor.Stop();
  EXPECT_EQ(outcome.exit_code, 3) << outcome;
  EXPECT_GT(dropped, 7000U);
  EXPECT_GE(Reported(outcome, "lost"), dropped);
  EXPECT_FALSE(Contains(forwarder.err(), "counts them as lost")) << forwarder.err();
}

TEST(Failure, AForwarderThatIsGoneIsALossUntilAnotherTakesOver) {
  const NatsServer server;
  const ShmName host;
  std::optional<Forwarder> forwarder(std::in_place, server, host);
  {
    RingProducer ring({.name = host.get()});
    ring.Emit(SafeRaftRun(0, 3));
    ASSERT_TRUE(AwaitStored(server, 3));
    const Outcome second = Forwarder(server, host).Wait();
    EXPECT_EQ(second.exit_code, 2) << second;
    forwarder.reset();
    ring.Emit(SafeRaftRun(3, 6));
  }
  const Outcome alone = CheckStream(server);
  EXPECT_EQ(alone.exit_code, 3) << alone;
  EXPECT_TRUE(Contains(alone.err, "went away without closing")) << alone;

  const Outcome successor = Forwarder(server, host).Stop();
  EXPECT_FALSE(Contains(successor.err, "lost")) << successor;
  const Outcome resumed = CheckStream(server, {"--complete"});
  EXPECT_EQ(resumed.exit_code, 0) << resumed;
  EXPECT_GE(Reported(resumed, "events"), 6U);
}

TEST(Failure, AForwarderSendsAheadAndFreesOnlyWhatItKnowsIsStored) {
  const NatsServer server;
  const ShmName host;
  constexpr std::uint64_t kRingEvents = 16384;
  {
    Relay relay(server.port());
    const Forwarder killed(server, host, {"--nats", relay.url()});
    RingProducer ring({.name = host.get(), .capacity_events = kRingEvents});
    // Its first ring goes only once a receipt has come.
    RingProducer({.name = host.get(), .capacity_events = 16}).Emit(SafeRaftEvent(0));
    ASSERT_TRUE(Eventually([&] { return host.Files(".ring").size() == 1; }));
    relay.WithholdReceipts();
    ASSERT_TRUE(ring.Emit(SafeRaftRun(1, 1 + kRingEvents)));
    ASSERT_TRUE(AwaitStored(server, kRingEvents / 2 + 2));
    EXPECT_FALSE(ring.Emit(SafeRaftEvent(1)));
  }
  ASSERT_EQ(Forwarder(server, host).Stop().exit_code, 0);
  const Outcome outcome = CheckStream(server);
  EXPECT_GT(Reported(outcome, "events"), kRingEvents + kRingEvents / 2);
  EXPECT_EQ(Reported(outcome, "unresolved"), 0U);
}

TEST(Failure, AForwarderOutlivesAHangup) {
  const NatsServer server;
  const ShmName host;
  Forwarder forwarder(server, host);
  ASSERT_TRUE(forwarder.WaitForOutput("qtree: forwarding"));
  forwarder.Signal(SIGHUP);
  EXPECT_EQ(forwarder.Stop().exit_code, 0);
}

TEST(Failure, AForwarderInAnotherContainerTakesNothingOver) {
  const NatsServer server;
  const ShmName host;
  Flags contained = {
      "unshare", "--mount", "sh", "-c", R"(mount -t tmpfs tmpfs /dev/shm && exec "$@")", "sh"};
  Flags probe = contained;
  probe.emplace_back("true");
  if (RunCommand(probe).exit_code != 0) GTEST_SKIP() << "no mount namespaces here";
  {
    const Forwarder killed(server, host);
    RingProducer({.name = host.get()}).Emit(SafeRaftRun(0, 3));
    ASSERT_TRUE(AwaitStored(server, 3));
  }
  const Flags forward = CommandOn(server, "forward", {"--shm", host.get()});
  contained.insert(contained.end(), forward.begin(), forward.end());
  Process other(contained);
  ASSERT_TRUE(other.WaitForOutput("qtree: forwarding"));
  other.Signal(SIGTERM);
  ASSERT_EQ(other.Wait().exit_code, 0);
  EXPECT_EQ(Reported(CheckStream(server), "lost"), 1U);
}

TEST(Failure, EventsThatASidecarTookAreALoss) {
  const NatsServer server;
  const ShmName host;
  // An earlier run does not make up for them.
  RingProducer({.name = host.get()}).Emit(SafeRaftRun(0, 9));
  EXPECT_EQ(Forwarder(server, host).Stop().exit_code, 0);
  {
    RingProducer ring({.name = host.get()});
    ring.Emit(SafeRaftRun(0, 4));
    Sidecar(host).Stop();
    ring.Emit(SafeRaftRun(4, 9));
  }
  EXPECT_EQ(Forwarder(server, host).Stop().exit_code, 0);
  const Outcome outcome = CheckStream(server, {"--complete"});
  EXPECT_EQ(outcome.exit_code, 3) << outcome;
  EXPECT_EQ(Reported(outcome, "lost"), 4U);
}

TEST(Failure, ACheckerNoticesAStreamThatWasReplaced) {
  for (const int later_runs : {0, 3}) {  // The new stream is shorter, or longer.
    NatsServer server;
    StreamMonitor monitor(server, {"--metrics", "0"});
    const Outcome first = EmitTo(server, kFirstEntry);
    ASSERT_EQ(first.exit_code, 0) << first << server.log();
    ASSERT_TRUE(AwaitMetric(monitor, "qtree_events_total 2"));
    monitor.Signal(SIGSTOP);
    server.Kill();
    server.LoseDisk();
    server.Start();
    for (int run = 0; run < later_runs; ++run) ASSERT_EQ(EmitTo(server, kFirstEntry).exit_code, 0);
    monitor.Signal(SIGCONT);
    ASSERT_TRUE(monitor.WaitForOutput("the stream was replaced"));
    ASSERT_TRUE(AwaitMetric(monitor, "qtree_events_total " + std::to_string(2 + 2 * later_runs)));
    EXPECT_TRUE(AwaitMetric(monitor, "qtree_broker_connected 1"));
    EXPECT_FALSE(Contains(Scrape(monitor), "qtree_lost_events_total 0\n"));
  }
}

TEST(Failure, APublisherDropsAndCountsOnceItsBufferIsFull) {
  NatsServer server;
  nats::Settings settings = server.settings();
  settings.patience_seconds = 1;
  const nats::Broker broker(settings);
  nats::Publisher publisher(broker);
  publisher.Start(Protocol::kRaft);
  ASSERT_TRUE(publisher.Flush(kPatience));
  server.Signal(SIGSTOP);
  const std::vector<SourceId> sources = LongNamedSources(publisher);
  constexpr std::uint64_t kEvents = 18'000;
  for (std::uint64_t n = 0; n < kEvents; ++n) {
    publisher.Accept(std::vector{SafeRaftEvent(n).From(sources[n % sources.size()])});
  }
  server.Signal(SIGCONT);
  publisher.Close();
  ASSERT_TRUE(publisher.Flush(kPatience));
  const Outcome outcome = CheckStream(server, {"--complete"});
  EXPECT_EQ(outcome.exit_code, 3) << outcome;
  EXPECT_EQ(Reported(outcome, "lost"), publisher.undelivered_events());
  EXPECT_EQ(Reported(outcome, "events") + Reported(outcome, "lost"), kEvents);
}

TEST(Failure, NoCommandClaimsSuccessWhileTheBrokerIsAway) {
  NatsServer server;
  const ShmName host;
  const Flags hasty = {"--patience", "1"};
  ASSERT_EQ(EmitTo(server, kFirstEntry).exit_code, 0);
  StreamMonitor stranded(server, {"--patience", "1", "--metrics", "0"});
  ASSERT_TRUE(AwaitMetric(stranded, "qtree_events_total 2"));
  server.Kill();

  RingProducer({.name = host.get()}).Emit(SafeRaftEvent(0));
  StreamMonitor late(server, hasty);
  Forwarder forwarder(server, host, hasty);
  stranded.Signal(SIGTERM);
  const Outcome emitted = EmitTo(server, kFirstEntry, hasty);
  for (const Outcome& outcome : {emitted, late.Wait()}) {
    EXPECT_EQ(outcome.exit_code, 2) << outcome;
    EXPECT_TRUE(Contains(outcome.err, "cannot reach stream s at " + server.url())) << outcome;
  }
  EXPECT_EQ(stranded.Wait().exit_code, 3);
  EXPECT_EQ(forwarder.Stop().exit_code, 3);
  EXPECT_EQ(host.Files(".ring").size(), 1U);
}

}  // namespace
}  // namespace qtree::test
