#include "etcd/etcd_cluster.h"

#include <stdexcept>
#include <stop_token>
#include <thread>
#include <utility>

#include "support/loopback.h"

namespace qtree::test {
namespace {

std::string MemberName(std::size_t i) { return 'm' + std::to_string(i); }

}  // namespace

EtcdCluster::EtcdCluster(std::size_t size, Flags flags)
    : Cluster("etcd-wal", "raft", size), flags_(std::move(flags)) {
  const std::vector<std::string> addresses = FreeLoopbackAddresses(2 * size + 1);
  std::string founders = "--initial-cluster=";
  for (std::size_t i = 0; i < size; ++i) {
    client_urls_.push_back("http://" + addresses[2 * i]);
    peer_urls_.push_back("http://" + addresses[2 * i + 1]);
    if (i != 0) founders += ',';
    founders += MemberName(i) + '=' + peer_urls_[i];
  }
  spare_url_ = "http://" + addresses.back();
  flags_.push_back(founders);
  StartAll();
  for (std::size_t i = 0; i < size; ++i) Write(i, 1);
}

void EtcdCluster::Start(std::size_t i, const Flags& flags) {
  Flags command = {"etcd",
                   "--name=" + MemberName(i),
                   "--data-dir=" + DataDir(i),
                   "--listen-client-urls=" + client_urls_[i],
                   "--advertise-client-urls=" + client_urls_[i],
                   "--listen-peer-urls=" + peer_urls_[i],
                   "--initial-advertise-peer-urls=" + peer_urls_[i],
                   "--heartbeat-interval=20",
                   "--election-timeout=200",
                   "--unsafe-no-fsync"};  // Only processes die here, so the page cache will do.
  command.insert(command.end(), flags_.begin(), flags_.end());
  command.insert(command.end(), flags.begin(), flags.end());
  Launch(i, command);
}

Outcome EtcdCluster::Control(std::size_t i, const Flags& command, std::string_view input) const {
  Flags all = {"etcdctl", "--endpoints=" + client_urls_[i], "--dial-timeout=500ms",
               "--command-timeout=" + std::to_string(500 + input.size() / 1000) + "ms"};
  all.insert(all.end(), command.begin(), command.end());
  return RunCommand(all, input, {.environment = {"ETCDCTL_API=3"}});
}

void EtcdCluster::Write(std::size_t i, int writes, std::string_view value) {
  for (int done = 0; done < writes; ++done) {
    Retry(i, [&] { return Control(i, {"put", "key"}, value).exit_code == 0; });
  }
}

std::size_t EtcdCluster::Leader() {
  std::size_t i = 0;
  const bool found = Eventually([&] {
    i = (i + 1) % size();
    if (!IsUp(i)) return false;
    const std::string status = Control(i, {"endpoint", "status"}).out;
    return Contains(status, "B, true, ");  // The column after the database's size.
  });
  if (!found) throw std::runtime_error("etcd has no leader");
  return i;
}

void EtcdCluster::KillLeadersUnderWrites(int kills) {
  std::vector<std::jthread> clients;
  clients.reserve(size());
  for (std::size_t i = 0; i < size(); ++i) {
    clients.emplace_back([this, i](const std::stop_token& stop) {
      for (int n = 0; !stop.stop_requested(); ++n) {
        static_cast<void>(Control(i, {"put", MemberName(i), std::to_string(n)}));  // It may fail.
      }
    });
  }
  for (int kill = 0; kill < kills; ++kill) {
    const std::size_t leader = Leader();
    Kill(leader);
    Write((leader + 1) % size(), 2);
    Start(leader);
    Write(leader, 2);
  }
}

Outcome EtcdCluster::SettleAndKillAll() {
  constexpr int kInconclusive = 3;
  for (int attempts_left = 5;; --attempts_left) {
    // A member stores a commit only with its next entry.
    for (std::size_t i = 0; i < size(); ++i) Write(i, 2);
    KillAll();
    Outcome outcome = CheckOffline();
    if (outcome.exit_code != kInconclusive || attempts_left == 0) return outcome;
    // A busy machine caused an election just then.
    StartAll();
  }
}

void EtcdCluster::ForceNewCluster() {
  KillAll();
  // On its old address it would tell the others that they have been removed, and they would stop.
  Start(0, {"--force-new-cluster", "--listen-peer-urls=" + spare_url_});
  Write(0, 1);
}

void EtcdCluster::SplitBrain() {
  ForceNewCluster();
  for (std::size_t i = 1; i < size(); ++i) Start(i);
  Write(1, 3, "majority");
  Write(0, 3, "alone");
}

}  // namespace qtree::test
