// Three libraft processes on loopback, under load, with a sidecar.
//
// This libraft commits unsafely once logs conflict. These tests never let them: a leader changes
// only by being killed, and then stays down. So any alarm here is a failure.

#include <gtest/gtest.h>

#include <array>
#include <csignal>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "sidecar/sidecar.h"
#include "support/files.h"
#include "support/loopback.h"
#include "support/process.h"

namespace qtree::test {
namespace {

class LibraftProcesses : public testing::Test {
 protected:
  void StartServer(unsigned i) {
    const std::string id = std::to_string(i + 1);
    std::filesystem::create_directory(disks_.Path(id));
    std::vector<std::string> command = {QTREE_BIN_DIR "/libraft_test_server", ring_.get(),
                                        disks_.Path(id), id};
    command.insert(command.end(), addresses_.begin(), addresses_.end());
    ASSERT_TRUE(servers_[i].emplace(command).WaitForOutput("writes")) << servers_[i]->err();
  }

  void StartCluster() {
    for (unsigned i = 0; i < 3; ++i) StartServer(i);
    Campaign(0);
  }

  void Campaign(unsigned i) { servers_[i]->Signal(SIGUSR1); }

  void Kill(unsigned i) {
    EXPECT_TRUE(servers_[i]->Running()) << servers_[i]->err();
    servers_[i].reset();
  }

  void Stop(unsigned i) {
    servers_[i]->Signal(SIGTERM);
    const Outcome outcome = servers_[i]->Wait();
    EXPECT_EQ(outcome.exit_code, 0) << outcome.err;
  }

  [[nodiscard]] std::uint64_t Writes(unsigned i) const {
    const std::string out = servers_[i]->out();
    return std::stoull(out.substr(out.rfind(' ', out.rfind('\n'))));
  }

  // Waits until server `i` is well past where server `ahead` is now.
  testing::AssertionResult Overtakes(unsigned i, unsigned ahead, std::uint64_t by = 300) {
    const std::uint64_t goal = Writes(ahead) + by;
    Eventually([&] { return Writes(i) >= goal || !servers_[i]->Running(); });
    if (Writes(i) >= goal) return testing::AssertionSuccess();
    return testing::AssertionFailure() << "n" << i + 1 << " is stuck at " << Writes(i) << " of "
                                       << goal << " writes: " << servers_[i]->err();
  }

  ShmName ring_;
  TempDir disks_;

 private:
  std::vector<std::string> addresses_ = FreeLoopbackAddresses(3);
  std::array<std::optional<Process>, 3> servers_;
};

TEST_F(LibraftProcesses, AnUndisturbedRunIsSafe) {
  Sidecar sidecar(ring_, {"--complete"});
  sidecar.AwaitReady();
  StartCluster();
  ASSERT_TRUE(Overtakes(2, 0));
  for (unsigned i = 0; i < 3; ++i) Stop(i);
  const Outcome outcome = sidecar.Stop();
  EXPECT_EQ(outcome.exit_code, 0) << outcome;
  EXPECT_GE(Reported(outcome, "events"), 2 * (Writes(0) + Writes(1) + Writes(2)));
}

TEST_F(LibraftProcesses, KillsOfServersAndOfTheSidecarRaiseNoAlarm) {
  std::optional<Sidecar> sidecar(ring_);
  sidecar->AwaitReady();
  StartCluster();
  ASSERT_TRUE(Overtakes(2, 0));

  Kill(2);
  ASSERT_TRUE(Overtakes(1, 0, 1500));  // Past a snapshot, which n3 will need.
  StartServer(2);
  ASSERT_TRUE(Overtakes(2, 0));

  const Outcome killed = sidecar->Stop(SIGKILL);
  EXPECT_EQ(killed.out, "");  // It would have printed a violation at once.
  ASSERT_TRUE(Overtakes(1, 0));
  sidecar.emplace(ring_).AwaitReady();

  Kill(0);
  Campaign(1);
  Campaign(2);
  ASSERT_TRUE(Overtakes(2, 1));
  Stop(1);
  Stop(2);

  const Outcome outcome = sidecar->Stop();
  EXPECT_EQ(outcome.exit_code, 3) << outcome;
  EXPECT_TRUE(Contains(outcome.out, R"("violations":[])")) << outcome;
  EXPECT_GT(Reported(outcome, "events"), 1000U);
  EXPECT_GT(Reported(outcome, "lost"), 0U);  // What only the first sidecar saw.
  EXPECT_EQ(ring_.Files(), std::vector<std::string>());
}

TEST_F(LibraftProcesses, OneServerThatLosesItsDiskIsNamedBeforeAnyHarm) {
  Sidecar sidecar(ring_);
  sidecar.AwaitReady();
  StartCluster();
  ASSERT_TRUE(Overtakes(2, 0));
  Kill(2);
  std::filesystem::remove_all(disks_.Path("3"));
  StartServer(2);
  const Outcome outcome = sidecar.Stop();
  EXPECT_EQ(outcome.exit_code, 1) << outcome;
  EXPECT_TRUE(Contains(outcome.out, R"("rule":"forgot-ack")")) << outcome;
  EXPECT_TRUE(Contains(outcome.out, R"("at_fault":"n3")")) << outcome;
}

TEST_F(LibraftProcesses, AMajorityThatLosesItsDisksIsCaught) {
  Sidecar sidecar(ring_);
  sidecar.AwaitReady();
  StartCluster();
  ASSERT_TRUE(Overtakes(1, 0));
  for (unsigned i = 0; i < 3; ++i) Kill(i);
  for (const unsigned i : {0, 1}) {
    std::filesystem::remove_all(disks_.Path(std::to_string(i + 1)));
    StartServer(i);
  }
  Campaign(1);
  ASSERT_TRUE(Overtakes(0, 1));
  const Outcome outcome = sidecar.Stop();
  EXPECT_EQ(outcome.exit_code, 1) << outcome;
}

}  // namespace
}  // namespace qtree::test
