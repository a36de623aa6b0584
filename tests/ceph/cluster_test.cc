// Real Ceph monitors, checked offline and followed into a sidecar.

#include "support/cluster.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "support/loopback.h"

namespace qtree::test {
namespace {

constexpr const char* kFsid = "0e3c1f52-7a41-4c8e-9b6d-5f2a8d417c90";

// Short timeouts, and little history, so that a member that is down for a while needs a sync.
constexpr const char* kSettings = R"([global]
auth_cluster_required = none
auth_service_required = none
auth_client_required = none
admin_socket =
log_to_file = false
mon_cluster_log_to_file = false
mon_cluster_log_to_stderr = false
mon_data_avail_crit = 0
mon_election_timeout = 1
mon_lease = 1.5
mon_probe_timeout = 1
ms_async_op_threads = 1
ms_max_backoff = 0.3
mon_client_hunt_interval = 1
client_mount_timeout = 15
rados_mon_op_timeout = 15
paxos_propose_interval = 0.05
paxos_max_join_drift = 4
paxos_trim_min = 5
)";

class CephCluster final : public Cluster {
 public:
  CephCluster() : Cluster("ceph-mon", "multi-paxos") {
    const std::string monmap = scratch().Path("monmap");
    Flags make_map = {"monmaptool", "-c", config_, "--create", "--fsid", kFsid, monmap};
    std::string hosts;
    std::vector<std::string> addresses = FreeLoopbackAddresses(size());
    std::ranges::sort(addresses);  // Ranks may follow the addresses.
    for (std::size_t i = 0; const std::string& address : addresses) {
      make_map.insert(make_map.end(), {"--addv", Id(i++), "[v2:" + address + ']'});
      hosts += " [v2:" + address + ']';
    }
    WriteFile(config_, kSettings + ("fsid = " + std::string(kFsid)) + "\nmon_host =" + hosts +
                           "\nrun_dir = " + scratch().path() + "\ncrash_dir = " + scratch().path() +
                           '\n');
    Must(make_map);
    for (std::size_t i = 0; i < size(); ++i) Must(Monitor(i, {"--mkfs", "--monmap", monmap}));
    StartAll();
    Write(0, 1);
  }

  void Start(std::size_t i) override { Launch(i, Monitor(i, {"-f", kept_versions_})); }

  // Any monitor may take a client, so this also waits until all that run are in the quorum.
  void Write(std::size_t i, int writes) override {
    std::string quorum;
    for (std::size_t member = 0; member < size(); ++member) {
      if (IsUp(member)) quorum += (quorum.empty() ? "\"" : ",\"") + Id(member) + '"';
    }
    Retry(i, [&] { return Contains(QuorumStatus(), R"("quorum_names":[)" + quorum + ']'); });
    Retry(i, [&] { return TryWrites(writes); });
  }

  std::size_t Leader() override {
    const std::string key = R"("quorum_leader_name":")";
    std::string status;
    if (!Eventually([&] { return Contains(status = QuorumStatus(), key); })) {
      throw std::runtime_error("no leader");
    }
    return status[status.find(key) + key.size()] - 'a';
  }

  // Enough to trim, which also flushes and compacts.
  void Compact(std::size_t i) override { Write(i, 9); }

  // Steps 4 and 5 are a peon's, and the rest the leader's. Member a leads whenever it runs.
  void Disturb(std::uint64_t seed) override {
    Cluster::Disturb(seed);
    const std::uint64_t step = 3 + (seed - 1) % 8;
    const std::size_t victim = step == 4 || step == 5 ? 1 : 0;
    Kill(victim);
    Launch(victim,
           Monitor(victim, {"-f", kept_versions_, "--paxos_kill_at=" + std::to_string(step)}));
    Retry(2, [&] { return TryWrites(1) && Contains(Log(victim), "paxos_kill_at"); });
    Start(victim);
    Write(victim, 2);
  }

  // Trimming would soon take the evidence away.
  void LoseAcknowledgedWrites(std::uint64_t seed,
                              const std::function<void()>& before_kill) override {
    kept_versions_ = "--paxos_min=500";
    Cluster::LoseAcknowledgedWrites(seed, before_kill);
  }

 private:
  static std::string Id(std::size_t i) { return {static_cast<char>('a' + i)}; }

  static void Must(const Flags& command) {
    const Outcome outcome = RunCommand(command);
    if (outcome.exit_code != 0) throw std::runtime_error(command[0] + " failed: " + outcome.err);
  }

  // A crash leaves no core.
  [[nodiscard]] Flags Monitor(std::size_t i, const Flags& flags) const {
    Flags command = {"prlimit", "--core=0", "ceph-mon",   "-c",      config_,
                     "-i",      Id(i),      "--mon-data", DataDir(i)};
    command.insert(command.end(), flags.begin(), flags.end());
    return command;
  }

  [[nodiscard]] Outcome Command(const Flags& commands) const {
    Flags command = {"/usr/bin/python3", QTREE_SOURCE_DIR "/tests/ceph/mon_command.py", config_};
    command.insert(command.end(), commands.begin(), commands.end());
    return RunCommand(command);
  }

  [[nodiscard]] std::string QuorumStatus() const {
    return Command({R"({"prefix":"quorum_status","format":"json"})"}).out;
  }

  bool TryWrites(int writes) {
    Flags commands;
    while (writes-- > 0) {
      commands.push_back(R"({"prefix":"config-key set","key":"k","val":")" +
                         std::to_string(++writes_) + "\"}");
    }
    return Command(commands).exit_code == 0;
  }

  std::string config_ = scratch().Path("ceph.conf");
  std::string kept_versions_ = "--paxos_min=10";
  int writes_ = 0;
};

TEST(RealCeph, FaultRuns) {
  RunFaultCampaign([] { return std::make_unique<CephCluster>(); });
}

}  // namespace
}  // namespace qtree::test
