// Real etcd members, checked offline and followed into a sidecar.

#include <gtest/gtest.h>

#include <cstddef>
#include <filesystem>
#include <string>

#include "etcd/etcd_cluster.h"
#include "sidecar/sidecar.h"
#include "sidecar/trio.h"

namespace qtree::test {
namespace {

// Following must give just the events that reading afterwards does.
Outcome StopAfter(Followed& followed, const Outcome& afterwards) {
  EXPECT_TRUE(followed.AwaitEvents(Reported(afterwards, "events")));
  return followed.Stop();
}

TEST(RealEtcd, LeaderKillsAreSafeAndASplitBrainIsNot) {
  EtcdCluster cluster;
  Followed healthy(cluster);
  Followed throughout(cluster);
  cluster.KillLeadersUnderWrites(2);
  const Outcome running = cluster.CheckOffline();
  EXPECT_TRUE(Contains(running.out, R"("violations":[])")) << running;

  const Outcome stopped = cluster.SettleAndKillAll();
  EXPECT_EQ(stopped.exit_code, 0) << stopped;
  EXPECT_GT(Reported(stopped, "events"), 60U);
  const Outcome followed = StopAfter(healthy, stopped);
  EXPECT_EQ(followed.exit_code, 0) << followed;

  cluster.SplitBrain();
  const Outcome split = cluster.CheckOffline();
  EXPECT_EQ(split.exit_code, 1) << split;
  EXPECT_TRUE(throughout.AwaitViolation());
  EXPECT_EQ(throughout.Stop().exit_code, 1);
}

TEST(RealEtcd, TheSurvivorOfForceNewClusterIsAReset) {
  EtcdCluster cluster;
  Followed live(cluster);
  cluster.Write(0, 3);  // Its WAL has the last of these, and not yet the commit.
  live.AwaitQuiet();
  cluster.ForceNewCluster();
  cluster.Write(0, 3);
  const Outcome alone = RunQtree({"check", "--format", "json", cluster.DataDir(0)});
  EXPECT_EQ(alone.exit_code, 0) << alone;
  EXPECT_EQ(Reported(alone, "reset"), 1U);
  const Outcome all = cluster.CheckOffline();
  EXPECT_TRUE(all.exit_code == 1 || Contains(all.out, "left-behind")) << all;
  live.AwaitQuiet();
  const Outcome followed = live.Stop();
  EXPECT_TRUE(Contains(followed.out, R"("violations":[])")) << followed;
}

TEST(RealEtcd, LawfulFaultsRaiseNoAlarmAndALostWriteDoes) {
  for (const std::uint64_t seed : FaultSeeds()) {
    EtcdCluster cluster(3, {"--snapshot-count=5"});
    cluster.Disturb(seed);
    const Outcome lawful = cluster.SettleAndKillAll();
    EXPECT_EQ(lawful.exit_code, 0) << "seed " << seed << ": " << lawful;
    const auto read_into = [&](Trio& hosts) {
      hosts.StartAll();
      for (std::size_t i = 0; i < Trio::kSize; ++i) hosts.Read(i, "etcd-wal", cluster.DataDir(i));
    };
    {
      Trio hosts;
      read_into(hosts);
      hosts.ExpectAgreement();
    }

    cluster.LoseAcknowledgedWrites(seed, [] {});
    const Outcome lost = cluster.CheckOffline();
    EXPECT_EQ(lost.exit_code, 1) << "seed " << seed << ": " << lost;
    Trio hosts;
    read_into(hosts);
    hosts.ExpectAlarms();
  }
}

TEST(RealEtcd, AMemberThatCatchesUpBySnapshotIsSafe) {
  EtcdCluster cluster(3, {"--snapshot-count=5"});
  cluster.Kill(2);
  cluster.Write(0, 15);
  cluster.KillAll();  // A restart drops the entries that a snapshot covers from memory.
  cluster.StartAll();
  cluster.Write(2, 3);
  ASSERT_TRUE(Contains(cluster.Log(2), "incoming snapshot")) << cluster.Log(2);

  const Outcome all = cluster.SettleAndKillAll();
  EXPECT_EQ(all.exit_code, 0) << all;
  const Outcome alone = RunQtree({"check", "--format", "json", cluster.DataDir(2)});
  EXPECT_TRUE(Contains(alone.out, R"("violations":[])")) << alone;
  EXPECT_EQ(Reported(alone, "lost"), 0U);
}

TEST(RealEtcd, RollOverAndPurgeAreSafe) {
  constexpr std::size_t kValueBytes = 2'000'000;  // A segment is 64 MB.
  EtcdCluster cluster(1, {"--snapshot-count=5", "--max-wals=1", "--max-request-bytes=2090000"});
  Followed live(cluster);
  cluster.Write(0, 33, std::string(kValueBytes, 'x'));
  cluster.Write(0, 10);
  cluster.KillAll();
  const Outcome whole = cluster.CheckOffline();
  EXPECT_EQ(whole.exit_code, 0) << whole;
  const Outcome followed = StopAfter(live, whole);
  EXPECT_EQ(followed.exit_code, 0) << followed;

  cluster.Start(0);  // It purges as it starts.
  const std::string first =
      cluster.DataDir(0) + "/member/wal/0000000000000000-0000000000000000.wal";
  ASSERT_TRUE(Eventually([&] { return !std::filesystem::exists(first); }));
  cluster.Write(0, 2);
  const Outcome purged = cluster.CheckOffline();
  EXPECT_EQ(purged.exit_code, 0) << purged;
  EXPECT_TRUE(Contains(purged.err, "entries begin at index")) << purged;
}

}  // namespace
}  // namespace qtree::test
