// Events through a healthy broker.

#include <gtest/gtest.h>

#include <filesystem>
#include <string>
#include <vector>

#include "nats/commands.h"
#include "nats/raw_stream.h"

namespace qtree::test {
namespace {

TEST(Stream, EveryStoredCaseGetsTheVerdictOfQtreeCheck) {
  const NatsServer server;
  int cases = 0;
  for (const auto& file :
       std::filesystem::directory_iterator(QTREE_SOURCE_DIR "/tests/data/cases")) {
    const Outcome direct = RunQtree({"check", "--format", "json", file.path()});
    if (file.path().extension() != ".jsonl" || direct.exit_code == 2) continue;
    const std::string trace = ReadFile(file.path());
    const std::size_t name = trace.find('"', trace.find("\"protocol\":") + 11) + 1;
    const Flags flags = {"--stream",          file.path().stem(),
                         "--protocol",        trace.substr(name, trace.find('"', name) - name),
                         "--stream-max-size", "1M"};
    ASSERT_EQ(EmitTo(server, trace, flags).exit_code, 0) << file;
    Flags complete = flags;
    complete.emplace_back("--complete");
    const Outcome streamed = CheckStream(server, complete);
    EXPECT_EQ(streamed.exit_code, direct.exit_code) << file << streamed;
    EXPECT_EQ(Reported(streamed, "events"), Reported(direct, "events")) << file;
    ++cases;
  }
  EXPECT_GT(cases, 20);
}

TEST(Stream, AViolationSplitAcrossTwoForwardersIsFound) {
  const NatsServer server;
  StreamMonitor monitor(server, {"--metrics", "0"});
  const ShmName host1;
  const ShmName host2;
  Forwarder forwarder1(server, host1);
  Forwarder forwarder2(server, host2);
  RingProducer n1({.name = host1.get(), .source = "n1"});
  RingProducer n2({.name = host2.get(), .source = "n2"});
  n1.Emit(std::vector{Event::Add({1, 1}, kRoot, 1), Event::Commit({1, 1})});
  ASSERT_TRUE(AwaitStored(server, 2));
  EXPECT_TRUE(AwaitMetric(monitor, "qtree_publishers 2"));
  const Outcome before = CheckStream(server);
  EXPECT_EQ(before.exit_code, 0) << before;  // Forwarders that are running are no loss.

  n2.Emit(Event::Add({2, 1}, kRoot, 2));
  ASSERT_TRUE(monitor.WaitForOutput(R"("rule":"skipped-commit")"));
  const Outcome outcome = monitor.Stop();
  EXPECT_EQ(outcome.exit_code, 1);
  EXPECT_TRUE(Contains(outcome.out, R"("source":"n1")") &&
              Contains(outcome.out, R"("source":"n2")"))
      << outcome;
}

TEST(Stream, CompleteHoldsOnlyOnceEveryPublisherHasClosed) {
  const NatsServer server;
  Process emit(CommandOn(server, "emit", {"-"}));
  emit.Write("{\"op\":\"commit\",\"round\":[1,1]}\n");
  ASSERT_TRUE(AwaitStored(server, 1));
  EXPECT_EQ(CheckStream(server, {"--complete"}).exit_code, 3);
  EXPECT_EQ(emit.Wait().exit_code, 0);
  EXPECT_EQ(CheckStream(server, {"--complete"}).exit_code, 1);
}

TEST(Stream, AGapLeftByRetentionIsCountedExactly) {
  const NatsServer server;
  nats::Settings settings = server.settings();
  settings.stream_max_bytes = 64 << 10;
  Publish(settings, Protocol::kRaft, SafeRaftRun(0, 60'000));
  const Outcome outcome = CheckStream(server, {"--complete"});
  EXPECT_EQ(outcome.exit_code, 3) << outcome;
  EXPECT_GT(Reported(outcome, "events"), 0U);
  EXPECT_GT(Reported(outcome, "lost"), 30'000U);
  EXPECT_EQ(Reported(outcome, "events") + Reported(outcome, "lost"), 60'000U);
  EXPECT_TRUE(Contains(outcome.err, "no longer retains")) << outcome;
}

TEST(Stream, BadMessagesAreCountedAndCheckingGoesOn) {
  const NatsServer server;
  StreamMonitor monitor(server, {"--metrics", "0"});
  std::string newer = ReadFile(QTREE_SOURCE_DIR "/tests/nats/samples/v1.msg");
  newer[4] = 4;
  StoreRaw(nats::Broker(server.settings()), {"not a message", newer, std::string(500'000, '\x89')});
  ASSERT_EQ(EmitTo(server, kFirstEntry).exit_code, 0);
  EXPECT_TRUE(AwaitMetric(monitor, "qtree_malformed_messages_total 3"));
  const Outcome doubted = CheckStream(server);
  EXPECT_EQ(doubted.exit_code, 3) << doubted;
  EXPECT_EQ(Reported(doubted, "malformed_messages"), 3U);
  EXPECT_EQ(Reported(doubted, "events"), 2U);
  EXPECT_TRUE(Contains(doubted.err, "message 1 of the stream: it is not a qtree message"));
  EXPECT_TRUE(Contains(doubted.err, "format version 4")) << doubted;

  ASSERT_EQ(EmitTo(server, R"({"op":"add","round":[1,1],"parent":0,"value":8})").exit_code, 0);
  EXPECT_TRUE(monitor.WaitForOutput("duplicate-round"));
  const Outcome misjudged = CheckStream(server, {"--protocol", "paxos"});
  EXPECT_EQ(misjudged.exit_code, 3);
  EXPECT_TRUE(Contains(misjudged.err, "carries raft events")) << misjudged;
}

TEST(Stream, BadInputToEmitIsALoss) {
  const NatsServer server;
  EXPECT_EQ(EmitTo(server, std::string(kFirstEntry) + "{\"op\":\"frob\"}\n").exit_code, 2);
  const Outcome outcome = CheckStream(server);
  EXPECT_EQ(outcome.exit_code, 3) << outcome;
  EXPECT_EQ(Reported(outcome, "lost"), 1U);
}

}  // namespace
}  // namespace qtree::test
