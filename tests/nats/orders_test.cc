// `qtree resolve` and `qtree retire` on a stream.

#include <gtest/gtest.h>

#include <memory>
#include <string>
#include <vector>

#include "nats/commands.h"
#include "sidecar/runbook.h"

namespace qtree::test {
namespace {

Flags RouteTo(const NatsServer& server) {
  return {"--nats", server.url(), "--stream", "s", "--stream-max-size", "64M", "--patience", "60"};
}

Outcome TellStream(const NatsServer& server, Flags command) {
  const Flags route = RouteTo(server);
  command.insert(command.end(), route.begin(), route.end());
  return RunQtree(command);
}

// With no checkpoint, so the monitor's restart is a replay.
TEST(Runbook, LeadsFromAForkToAllClearOnNats) {
  const NatsServer server;
  Drill(RouteTo(server), [&](const Flags& flags) {
    return std::make_unique<StreamMonitor>(server, flags);
  }).Run();
}

TEST(StreamOrders, AResolveNeedsAPartitionThatHasTheIncidentAndKeepsItsTimeInAReplay) {
  const NatsServer server;
  const std::string fork = R"({"op":"add","round":[1,1],"parent":0,"value":8})";
  ASSERT_EQ(EmitTo(server, std::string(kFirstEntry) + fork).exit_code, 0);
  const Flags resolve = {"resolve", "--incident", "0-0-1-1", "--comment", "done"};
  const Outcome unheard = TellStream(server, resolve);
  EXPECT_EQ(unheard.exit_code, 2);
  EXPECT_TRUE(Contains(unheard.err, "was not resolved: no monitor of stream s")) << unheard;

  StreamMonitor other(server, {"--partition", "1/2"});
  other.AwaitReady();
  const Outcome unknown = TellStream(server, resolve);
  EXPECT_EQ(unknown.exit_code, 2);
  EXPECT_TRUE(Contains(unknown.err, "no incident has that id")) << unknown;

  StreamMonitor home(server, {"--partition", "0/2"});
  ASSERT_TRUE(home.WaitForOutput("duplicate-round"));
  EXPECT_EQ(TellStream(server, resolve).exit_code, 0);
  const Outcome first = home.Stop();
  const Outcome replay = CheckStream(server, {"--workers", "2"});
  EXPECT_EQ(Reported(first, "lost") + Reported(replay, "lost"), 0U) << first << replay;
  // Each command has taken over a second.
  EXPECT_LT(TextOfField(replay.out, "began"), TextOfField(replay.out, "resolved"));
  for (const char* field : {"id", "began", "resolved", "comment"})
    EXPECT_EQ(TextOfField(replay.out, field), TextOfField(first.out, field)) << field;
}

TEST(StreamOrders, PromisesThatComeAfterTheirRetireAreLostAndNothingElseIs) {
  const NatsServer server;
  const ShmName host;
  RingProducer({.name = host.get(), .source = "n3", .capacity_events = 16})
      .Emit(
          std::vector{Event::Add({1, 1}, kRoot, 1), Event::Commit({1, 1}), Event::Ack({1, 1}, 1)});
  ASSERT_EQ(TellStream(server, {"retire", "--source", "n3"}).exit_code, 0);
  Forwarder forwarder(server, host);
  const Outcome refused =
      RunQtree({"resolve", "--shm", host.get(), "--patience", "60", "--incident", "all"});
  EXPECT_TRUE(Contains(refused.err, "a forwarder has no incidents")) << refused;
  ASSERT_EQ(forwarder.Stop().exit_code, 0);
  ASSERT_EQ(EmitTo(server, R"({"op":"restart","source":"n3","last":0,"life":2})").exit_code, 0);
  const Outcome outcome = CheckStream(server);
  EXPECT_EQ(outcome.exit_code, 3) << outcome;
  EXPECT_EQ(Reported(outcome, "lost"), 1U);
  EXPECT_EQ(Reported(outcome, "events"), 4U);
}

}  // namespace
}  // namespace qtree::test
