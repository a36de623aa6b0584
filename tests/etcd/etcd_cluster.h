// Real etcd members on loopback, and the scenarios that every route to the checker must pass.
//
//   test::EtcdCluster cluster;
//   test::Process follower({QtreePath(), "emit", ..., "--follow", cluster.DataDir(0)});
//   cluster.KillLeadersUnderWrites(3);

#ifndef QTREE_TESTS_ETCD_ETCD_CLUSTER_H_
#define QTREE_TESTS_ETCD_ETCD_CLUSTER_H_

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "support/cluster.h"

namespace qtree::test {

class EtcdCluster final : public Cluster {
 public:
  // Returns once every member serves writes. `flags` go to every start of every member.
  explicit EtcdCluster(std::size_t size = 3, Flags flags = {});

  void Start(std::size_t i) override { Start(i, {}); }
  void Start(std::size_t i, const Flags& flags);
  void Write(std::size_t i, int writes) override { Write(i, writes, "value"); }
  void Write(std::size_t i, int writes, std::string_view value);
  std::size_t Leader() override;
  // etcd cannot be asked to; this passes a --snapshot-count of 5.
  void Compact(std::size_t i) override { Write(i, 6); }

  // Kills the leader and restarts it, that many times, while clients write. Nothing unsafe happens.
  void KillLeadersUnderWrites(int kills);
  // Kills every member, and restarts member 0 with --force-new-cluster. It takes a write.
  void ForceNewCluster();
  // The same, and then the others come back, and both sides take writes.
  void SplitBrain();

  // Kills every member, at a moment when their WALs hold the commit of all that they have applied.
  // Returns CheckOffline.
  Outcome SettleAndKillAll();

 private:
  [[nodiscard]] Outcome Control(std::size_t i, const Flags& command,
                                std::string_view input = {}) const;

  Flags flags_;
  std::vector<std::string> client_urls_;
  std::vector<std::string> peer_urls_;
  std::string spare_url_;
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_ETCD_ETCD_CLUSTER_H_
