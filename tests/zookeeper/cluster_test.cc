// Real ZooKeeper members, checked offline and followed into a sidecar.

#include "support/cluster.h"

#include <gtest/gtest.h>

#include <chrono>
#include <filesystem>
#include <functional>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "sidecar/sidecar.h"
#include "support/loopback.h"
#include "zookeeper/jute.h"

namespace qtree::test {
namespace {

namespace fs = std::filesystem;
using jute::Int;
using jute::Long;
using jute::Text;

// Just enough of a client.
class Client {
 public:
  explicit Client(const std::string& address) {
    const std::size_t colon = address.find(':');
    sockaddr_in peer = {};
    peer.sin_family = AF_INET;
    peer.sin_port = htons(static_cast<std::uint16_t>(std::stoi(address.substr(colon + 1))));
    peer.sin_addr.s_addr = inet_addr(address.substr(0, colon).c_str());
    const timeval timeout = {.tv_sec = 20, .tv_usec = 0};
    setsockopt(socket_, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    std::ignore = connect(socket_, reinterpret_cast<sockaddr*>(&peer), sizeof peer);
  }
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;
  ~Client() { close(socket_); }

  std::string Srvr() { return Send("srvr") ? Receive(4096) : ""; }

  // It outlasts the test, so that no expiry is logged.
  bool OpenSession() {
    return Send(Text(Int(0) + Long(0) + Int(3'600'000) + Long(0) + Text(std::string(16, 0)))) &&
           Receive(40).size() == 40;
  }

  bool BeginCreate(const std::string& node) {
    return Send(Text(Int(++requests_) + Int(1) + Text(node) + Text("") + jute::OpenAcl() + Int(0)));
  }

  bool Create(const std::string& node) {
    return BeginCreate(node) && Receive(24 + node.size()).ends_with(Int(0) + Text(node));
  }

 private:
  [[nodiscard]] bool Send(const std::string& bytes) const {
    return send(socket_, bytes.data(), bytes.size(), MSG_NOSIGNAL) == std::ssize(bytes);
  }

  [[nodiscard]] std::string Receive(std::size_t size) const {
    std::string bytes(size, 0);
    bytes.resize(std::max<ssize_t>(recv(socket_, bytes.data(), size, MSG_WAITALL), 0));
    return bytes;
  }

  int socket_ = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  std::uint64_t requests_ = 0;
};

class ZooKeeperCluster final : public Cluster {
 public:
  ZooKeeperCluster() : Cluster("zookeeper", "zab") {
    // Without txnlog sync, a leader that has restarted can only send a snapshot.
    std::string settings =
        "tickTime=1000\ninitLimit=30\nsyncLimit=30\nmaxSessionTimeout=3600000\nsnapCount=8\n"
        "preAllocSize=8\nsnapshotSizeFactor=-1\nforceSync=no\nadmin.enableServer=false\n"
        "fastleader.maxNotificationInterval=500\n";
    for (std::size_t i = 0; i < size(); ++i) {
      const std::string& election = addresses_[6 + i];
      settings += "server." + std::to_string(i + 1) + '=' + addresses_[3 + i] +
                  election.substr(election.find(':')) + ';' + addresses_[i] + '\n';
    }
    for (std::size_t i = 0; i < size(); ++i) {
      fs::create_directory(DataDir(i));
      WriteFile(DataDir(i) + "/myid", std::to_string(i + 1));
      WriteFile(DataDir(i) + ".cfg", settings + "dataDir=" + DataDir(i) + '\n');
    }
    StartAll();
    Write(0, 2);
  }

  void Start(std::size_t i) override {
    Launch(i, Java({"org.apache.zookeeper.server.quorum.QuorumPeerMain", DataDir(i) + ".cfg"}));
  }

  // A member that is killed while it takes a snapshot from the leader may refuse to start again.
  void Write(std::size_t i, int writes) override {
    Leader();
    Retry(i, [&] {
      Client client(addresses_[i]);
      if (!client.OpenSession()) return false;
      while (writes > 0 && client.Create(NewNode())) --writes;
      return writes == 0;
    });
  }

  // Also waits for every running member to serve.
  std::size_t Leader() override {
    while (true) {
      std::size_t leader = size();
      for (std::size_t i = 0; i < size(); ++i) {
        if (IsUp(i) && Contains(AwaitServing(i), "Mode: leader")) leader = i;
      }
      if (leader != size()) return leader;
    }
  }

  void Compact(std::size_t i) override {
    Write(i, 12);
    const Outcome purge =
        RunCommand(Java({"org.apache.zookeeper.server.PurgeTxnLog", DataDir(i), "-n", "3"}));
    EXPECT_EQ(purge.exit_code, 0) << purge;
  }

  [[nodiscard]] Flags FollowFlags(std::size_t i) const override { return {"--ask", addresses_[i]}; }

  void Disturb(std::uint64_t seed) override {
    Cluster::Disturb(seed);
    if (seed % 3 == 1) LeaveDeadTail();
    if (seed % 3 == 2) SyncBySnapshot();
  }

  // The usual way makes the ensemble use an epoch twice. This is the harder case, where it does
  // not.
  void LoseAcknowledgedWrites(std::uint64_t seed,
                              const std::function<void()>& before_kill) override {
    if (seed % 4 == 0) return Cluster::LoseAcknowledgedWrites(seed, before_kill);
    StartAll();
    Write(0, 1);
    RollBackAfter([&](std::size_t keeper) { Write(keeper, 3); }, before_kill);
  }

  // The leader and one follower acknowledge `write`. That follower's disk goes back to before it,
  // and it starts the next epoch with the third member.
  void RollBackAfter(const std::function<void(std::size_t leader)>& write,
                     const std::function<void()>& before_kill) {
    const std::size_t keeper = Leader();
    const std::size_t forgetter = (keeper + 1) % size();
    const std::size_t absent = (keeper + 2) % size();
    Kill(absent);
    Write(forgetter, 1);
    const std::string backup = scratch().Path("backup");
    fs::copy(DataDir(forgetter), backup, fs::copy_options::recursive);
    write(keeper);
    before_kill();
    KillAll();

    fs::remove_all(DataDir(forgetter));
    fs::rename(backup, DataDir(forgetter));
    Start(forgetter);
    Start(absent);
    Write(absent, 2);
    before_kill();
    KillAll();
  }

  [[nodiscard]] const std::string& address(std::size_t i) const { return addresses_[i]; }
  std::string NewNode() { return "/n" + std::to_string(++nodes_); }

 private:
  static Flags Java(const Flags& arguments) {
    Flags command = {"java",
                     "-XX:TieredStopAtLevel=1",
                     "-XX:+UseSerialGC",
                     "-XX:-UsePerfData",
                     "-Xshare:auto",
                     "-Xmx64m",
                     "-Djava.net.preferIPv4Stack=true",
                     "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
                     "-cp",
                     "/usr/share/java/slf4j-simple.jar:/usr/share/java/zookeeper.jar"};
    command.insert(command.end(), arguments.begin(), arguments.end());
    return command;
  }

  // Asking too often would slow the start.
  std::string AwaitServing(std::size_t i) {
    std::string reply;
    Retry(i, [&] {
      reply = Client(addresses_[i]).Srvr();
      if (Contains(reply, "Mode")) return true;
      std::this_thread::sleep_for(std::chrono::milliseconds(200));
      return false;
    });
    return reply;
  }

  // The leader logs a write that no other member gets, unless it notices first that they are gone.
  void LeaveDeadTail() {
    const std::size_t leader = Leader();
    const std::size_t one = (leader + 1) % size();
    const std::size_t other = (leader + 2) % size();
    Client client(addresses_[leader]);
    client.OpenSession();
    Kill(one);
    Kill(other);
    client.Create(NewNode());
    Kill(leader);
    Start(one);
    Start(other);
    Write(one, 2);
    Start(leader);
    Write(leader, 2);
  }

  void SyncBySnapshot() {
    Kill(0);
    Write(1, 20);
    KillAll();
    StartAll();
    Write(0, 2);
  }

  // For clients, then for the quorum, then for elections.
  std::vector<std::string> addresses_ = FreeLoopbackAddresses(9);
  int nodes_ = 0;
};

TEST(RealZooKeeper, FaultRuns) {
  RunFaultCampaign([] { return std::make_unique<ZooKeeperCluster>(); });
}

// No session begins among the lost writes, so the files cannot tell them from a dead tail.
TEST(RealZooKeeper, AskingFindsALossThatTheFilesOnlyAllow) {
  ZooKeeperCluster cluster;
  Client client(cluster.address(cluster.Leader()));
  ASSERT_TRUE(client.OpenSession());
  std::unique_ptr<Followed> followed;
  cluster.RollBackAfter(
      [&](std::size_t /*leader*/) {
        ASSERT_TRUE(client.Create(cluster.NewNode()));
        const std::uint64_t in_files = Reported(cluster.CheckOffline(), "events");
        followed = std::make_unique<Followed>(cluster);
        EXPECT_TRUE(followed->AwaitEvents(in_files + 2));  // Each running member's answer.
      },
      [] {});

  const Outcome afterwards = cluster.CheckOffline();
  EXPECT_EQ(afterwards.exit_code, 3) << afterwards;
  EXPECT_TRUE(Contains(afterwards.out, "dropped-tail")) << afterwards;
  ASSERT_NE(followed, nullptr);
  EXPECT_TRUE(followed->AwaitViolation());
  const Outcome live = followed->Stop();
  EXPECT_TRUE(Contains(live.out, "skipped-commit")) << live;
}

}  // namespace
}  // namespace qtree::test
