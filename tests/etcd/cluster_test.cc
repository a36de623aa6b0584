// Real etcd members, checked offline and followed into a sidecar.

#include <gtest/gtest.h>

#include <csignal>
#include <cstdint>
#include <deque>
#include <filesystem>
#include <string>

#include "etcd/etcd_cluster.h"
#include "sidecar/sidecar.h"

namespace qtree::test {
namespace {

// A sidecar, and `qtree emit --follow` on each member.
class Followed {
 public:
  Followed(const EtcdCluster& cluster, std::size_t members) {
    sidecar_.AwaitReady();
    for (std::size_t i = 0; i < members; ++i) {
      followers_.emplace_back(std::vector<std::string>{QtreePath(), "emit", "--shm", ring_.get(),
                                                       "--input", "etcd-wal", "--follow",
                                                       cluster.DataDir(i)});
    }
  }

  Sidecar& sidecar() { return sidecar_; }

  // Following must give just the events that reading afterwards does.
  Outcome StopAfter(std::uint64_t events) {
    EXPECT_TRUE(AwaitMetric(sidecar_, "qtree_events_total " + std::to_string(events)));
    for (Process& follower : followers_) {
      follower.Signal(SIGTERM);
      const Outcome outcome = follower.Wait();
      EXPECT_EQ(outcome.exit_code, 0) << outcome;
    }
    return sidecar_.Stop();
  }

 private:
  ShmName ring_;
  Sidecar sidecar_{ring_, {"--metrics", "0"}};
  std::deque<Process> followers_;
};

TEST(RealEtcd, LeaderKillsAreSafeAndASplitBrainIsNot) {
  EtcdCluster cluster;
  Followed healthy(cluster, 3);
  Followed throughout(cluster, 3);
  cluster.KillLeadersUnderWrites(2);
  const Outcome running = cluster.CheckOffline();
  EXPECT_TRUE(Contains(running.out, R"("violations":[])")) << running;

  const Outcome stopped = cluster.SettleAndKillAll();
  EXPECT_EQ(stopped.exit_code, 0) << stopped;
  EXPECT_GT(Reported(stopped, "events"), 60U);
  const Outcome followed = healthy.StopAfter(Reported(stopped, "events"));
  EXPECT_EQ(followed.exit_code, 0) << followed;

  cluster.SplitBrain();
  const Outcome split = cluster.CheckOffline();
  EXPECT_EQ(split.exit_code, 1) << split;
  EXPECT_TRUE(throughout.sidecar().WaitForOutput(R"("rule":)"));
  EXPECT_EQ(throughout.sidecar().Stop().exit_code, 1);
}

TEST(RealEtcd, AMemberThatCatchesUpBySnapshotIsSafe) {
  EtcdCluster cluster(3, {"--snapshot-count=5"});
  cluster.Kill(2);
  cluster.Write(0, 15);
  cluster.KillAll();  // A restart drops the entries that a snapshot covers from memory.
  for (std::size_t i = 0; i < 3; ++i) cluster.Start(i);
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
  Followed live(cluster, 1);
  cluster.Write(0, 33, std::string(kValueBytes, 'x'));
  cluster.Write(0, 10);
  cluster.KillAll();
  const Outcome whole = cluster.CheckOffline();
  EXPECT_EQ(whole.exit_code, 0) << whole;
  const Outcome followed = live.StopAfter(Reported(whole, "events"));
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
