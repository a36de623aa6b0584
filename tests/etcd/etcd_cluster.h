// Real etcd members on loopback, and the scenarios that every route to the checker must pass.
//
//   test::EtcdCluster cluster;
//   test::Process follower({QtreePath(), "emit", ..., "--follow", cluster.DataDir(0)});
//   cluster.KillLeadersUnderWrites(3);
//
// Link qtree_etcd_cluster. Members count from 0. A step that fails throws std::runtime_error.

#ifndef QTREE_TESTS_ETCD_ETCD_CLUSTER_H_
#define QTREE_TESTS_ETCD_ETCD_CLUSTER_H_

#include <cstddef>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "support/files.h"
#include "support/process.h"

namespace qtree::test {

class EtcdCluster {
 public:
  using Flags = std::vector<std::string>;

  // Returns once every member serves writes. `flags` go to every start of every member.
  explicit EtcdCluster(std::size_t size = 3, Flags flags = {});

  void Start(std::size_t i, const Flags& flags = {});
  void Kill(std::size_t i);
  // The WALs do not change after this.
  void KillAll();

  // Retries until member `i` has acknowledged that many.
  void Write(std::size_t i, int writes, std::string_view value = "value");
  std::size_t Leader();

  // Kills the leader and restarts it, that many times, while clients write. Nothing unsafe happens.
  void KillLeadersUnderWrites(int kills);
  // Restarts member 0 with --force-new-cluster. Then both it and the others take writes.
  void SplitBrain();

  [[nodiscard]] std::string DataDir(std::size_t i) const;
  // `qtree check --input etcd-wal --format json` on every member.
  [[nodiscard]] Outcome CheckOffline() const;
  // Kills every member, at a moment when their WALs hold the commit of all that they have applied.
  // Returns CheckOffline.
  Outcome SettleAndKillAll();
  // What member `i` has printed since it last started.
  [[nodiscard]] std::string Log(std::size_t i) const { return members_[i]->err(); }

 private:
  [[nodiscard]] Outcome Control(std::size_t i, const Flags& command,
                                std::string_view input = {}) const;
  void RequireRunning(std::size_t i);

  TempDir directory_;
  Flags flags_;
  std::vector<std::string> client_urls_;
  std::vector<std::string> peer_urls_;
  std::string spare_url_;
  std::vector<std::unique_ptr<Process>> members_;
};

}  // namespace qtree::test

#endif  // QTREE_TESTS_ETCD_ETCD_CLUSTER_H_
