// Real etcd members, each followed into JetStream.

#include <gtest/gtest.h>

#include <deque>
#include <string>

#include "etcd/etcd_cluster.h"
#include "nats/commands.h"

namespace qtree::test {
namespace {

TEST(EtcdThroughJetStream, LeaderKillsAreSafeAndASplitBrainIsNot) {
  const NatsServer server;
  EtcdCluster cluster;
  StreamMonitor monitor(server, {"--metrics", "0"});
  std::deque<Process> followers;
  for (std::size_t i = 0; i < 3; ++i) {
    followers.emplace_back(
        CommandOn(server, "emit", {"--input", "etcd-wal", "--follow", cluster.DataDir(i)}));
  }
  cluster.KillLeadersUnderWrites(2);
  const std::uint64_t events = Reported(cluster.SettleAndKillAll(), "events");
  EXPECT_GT(events, 60U);
  ASSERT_TRUE(AwaitMetric(monitor, "qtree_events_total " + std::to_string(events)));
  EXPECT_EQ(monitor.out(), "");
  const Outcome healthy = CheckStream(server);
  EXPECT_EQ(healthy.exit_code, 0) << healthy;

  cluster.SplitBrain();
  EXPECT_TRUE(monitor.WaitForOutput(R"("rule":)"));
  for (Process& follower : followers) {
    follower.Signal(SIGTERM);
    EXPECT_EQ(follower.Wait().exit_code, 0);
  }
  const Outcome split = CheckStream(server);
  // Events that the majority reports just as the survivor's reset is sent may count as lost.
  EXPECT_EQ(split.exit_code, 1) << split;
}

}  // namespace
}  // namespace qtree::test
