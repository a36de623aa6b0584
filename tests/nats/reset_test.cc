// Resets through a real broker, from hosts that are behind, killed or cut off.

#include <gtest/gtest.h>

#include <chrono>
#include <string>
#include <vector>

#include "nats/commands.h"
#include "nats/publisher.h"
#include "nats/relay.h"

namespace qtree::test {
namespace {

constexpr std::string_view kResetLine = "{\"op\":\"reset\"}\n";

// Any two histories contradict each other.
std::vector<Event> History(std::uint64_t value) {
  return {Event::Add({1, 1}, kRoot, value), Event::Commit({1, 1})};
}

void Leave(const ShmName& host, const std::vector<Event>& events) {
  RingProducer({.name = host.get(), .capacity_events = 16}).Emit(events);
}

void ExpectStream(const NatsServer& server, int exit_code, std::uint64_t events,
                  std::uint64_t lost) {
  const Outcome outcome = CheckStream(server);
  EXPECT_EQ(outcome.exit_code, exit_code) << outcome;
  EXPECT_EQ(Reported(outcome, "events"), events) << outcome;
  EXPECT_EQ(Reported(outcome, "lost"), lost) << outcome;
}

TEST(Reset, FromThreePublishersInTurnLosesNothingAndChecksTheNewHistory) {
  const NatsServer server;
  const std::string other = R"({"op":"add","round":[1,1],"parent":0,"value":8})";
  for (const std::string_view trace : {kFirstEntry, kResetLine, std::string_view(other)}) {
    ASSERT_EQ(EmitTo(server, trace).exit_code, 0);
  }
  ExpectStream(server, 0, 4, 0);
  ASSERT_EQ(EmitTo(server, kFirstEntry).exit_code, 0);
  ExpectStream(server, 1, 6, 0);
}

TEST(Reset, OnOneHostIsExactForAForwarderThatComesLater) {
  const NatsServer server;
  const ShmName host;
  Leave(host, History(1));
  Leave(host, {Event::Reset()});
  Leave(host, History(2));
  ASSERT_EQ(Forwarder(server, host).Stop().exit_code, 0);
  Leave(host, History(2));
  ASSERT_EQ(Forwarder(server, host).Stop().exit_code, 0);
  ExpectStream(server, 0, 7, 0);
}

TEST(Reset, OldEventsFromAHostThatIsBehindAreLost) {
  const NatsServer server;
  const ShmName host;
  Leave(host, History(1));
  Leave(host, {History(1)[0].InGroup(9)});
  ASSERT_EQ(EmitTo(server, kResetLine).exit_code, 0);
  ASSERT_EQ(EmitTo(server, kFirstEntry).exit_code, 0);
  Forwarder forwarder(server, host);
  ASSERT_TRUE(Eventually([&] { return host.Files(".ring").empty(); }));
  ExpectStream(server, 3, 4, 2);

  // Once it has caught up, the host is checked again.
  Leave(host, History(2));
  ASSERT_EQ(forwarder.Stop().exit_code, 0);
  ExpectStream(server, 1, 6, 2);
}

Outcome RunReset(const NatsServer& server, const std::string& patience = "60") {
  return RunQtree({"reset", "--nats", server.url(), "--stream", "s", "--stream-max-size", "64M",
                   "--group", "0", "--patience", patience});
}

TEST(Reset, TheCommandComesAfterWhatForwardersHoldAndReturnsOnceAllHaveIt) {
  const NatsServer server;
  const ShmName host;
  const Relay slow(server.port(), std::chrono::milliseconds(20));
  Forwarder forwarder(server, host, {"--nats", slow.url()});
  StreamMonitor monitor(server, {"--partition", "0/2", "--metrics", "0"});
  {
    RingProducer ring({.name = host.get(),
                       .capacity_events = 16,
                       .when_full = WhenFull::kWait,
                       .patience = kPatience});
    ring.Emit(SafeRaftRun(0, 30));
    ASSERT_TRUE(AwaitMetric(monitor, "qtree_events_total 30"));
    ring.Emit(SafeRaftRun(30, 90));
    const Outcome reset = RunReset(server);
    ASSERT_EQ(reset.exit_code, 0) << reset;
    ring.Emit(History(2));
  }
  ASSERT_EQ(forwarder.Stop().exit_code, 0);
  const Outcome outcome = monitor.Stop();
  EXPECT_EQ(outcome.exit_code, 0) << outcome;
  EXPECT_EQ(Reported(outcome, "events"), 93U);
  EXPECT_EQ(Reported(CheckStream(server, {"--partition", "1/2"}), "events"), 0U);
}

TEST(Reset, TheCommandWaitsForThoseThatAreBehindAndSaysHowFarItGot) {
  NatsServer server;
  const nats::Broker broker(server.settings());
  {
    nats::Connection connection(broker);
    nats::Attendance publisher(connection, nats::Role::kPublisher, 1);
    nats::Attendance checker(connection, nats::Role::kChecker, 2);
    connection.Survey();
    Process reset({QtreePath(), "reset", "--nats", server.url(), "--stream", "s", "--group", "0",
                   "--patience", "2"});
    // The publisher catches up once the command has given up on it, and the checker never does.
    while (reset.Running()) {
      connection.link().Exchange(std::chrono::milliseconds(50));
      publisher.Answer(reset.err().empty() ? 0 : UINT64_MAX);
      checker.Answer(0);
    }
    const Outcome outcome = reset.Wait();
    EXPECT_EQ(outcome.exit_code, 2) << outcome;
    EXPECT_TRUE(Contains(outcome.err, "1 publisher did not catch up")) << outcome;
    EXPECT_TRUE(Contains(outcome.err, "but 1 checker did not take it")) << outcome;
  }
  EXPECT_EQ(Reported(CheckStream(server), "reset"), 1U);
  server.Kill();
  EXPECT_TRUE(Contains(RunReset(server, "1").err, "cannot reach"));
}

TEST(Reset, AnIdleForwarderHearsOfIt) {
  const NatsServer server;
  const nats::Broker broker(server.settings());
  nats::Publisher idle(broker);
  ASSERT_EQ(EmitTo(server, kResetLine).exit_code, 0);
  EXPECT_TRUE(Eventually([&] { return idle.outbox().stream_sequence() == 3; }));
}

TEST(Reset, ThatAKilledForwarderLeftIsNotTakenTwice) {
  const NatsServer server;
  const ShmName host;
  Leave(host, {Event::Reset()});
  const std::string note = host.Files(".reset").at(0);
  const std::string bytes = Contents(note);
  ASSERT_EQ(Forwarder(server, host).Stop().exit_code, 0);
  ASSERT_EQ(EmitTo(server, kFirstEntry).exit_code, 0);

  std::ofstream(note, std::ios::binary) << bytes;  // As if it had not got as far as unlink.
  Leave(host, History(2));
  ASSERT_EQ(Forwarder(server, host).Stop().exit_code, 0);
  ExpectStream(server, 1, 5, 0);  // A second reset would hide this fork.
}

TEST(Reset, KeepsItsPlaceAmongShardsAndOutlivesAFullBuffer) {
  NatsServer server;
  nats::Settings settings = server.settings();
  settings.patience_seconds = 1;
  const nats::Broker broker(settings);
  nats::Publisher publisher(broker);
  publisher.Start(Protocol::kPaxos);
  const auto decided = [](std::uint64_t value) {
    return Event::Apply(kRoot, value).InInstance(3 * 4096);
  };
  publisher.Accept(std::vector{decided(1), Event::Reset(), decided(2)});
  ASSERT_TRUE(publisher.Flush(kPatience));

  server.Signal(SIGSTOP);
  const std::vector<SourceId> sources = LongNamedSources(publisher);
  for (int n = 0; n < 18'000; ++n) {
    publisher.Accept(std::vector{decided(2).From(sources[n % sources.size()])});
  }
  publisher.Accept(std::vector{decided(2), Event::Reset(), decided(3)});
  server.Signal(SIGCONT);
  ASSERT_TRUE(publisher.Flush(kPatience));
  publisher.Accept(std::vector{decided(3)});
  publisher.Close();
  ASSERT_TRUE(publisher.Flush(kPatience));

  const Outcome outcome = CheckStream(server, {"--protocol", "paxos"});
  EXPECT_EQ(outcome.exit_code, 3) << outcome;
  EXPECT_EQ(Reported(outcome, "reset"), 2);
  EXPECT_GT(Reported(outcome, "lost"), 2);
  EXPECT_EQ(Reported(outcome, "events") + Reported(outcome, "lost"), 18'007);
}

}  // namespace
}  // namespace qtree::test
