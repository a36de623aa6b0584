// Three libraft processes on loopback, each with a monitor inside it, and no sidecar.
//
// Each fault is planted in a quiet cluster, so that libraft's own bugs have no part in an alarm.

#include <gtest/gtest.h>

#include <array>
#include <cstdint>
#include <filesystem>
#include <initializer_list>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "support/files.h"
#include "support/loopback.h"
#include "support/process.h"

namespace qtree::test {
namespace {

// Servers go by their ids, from 1. Each test begins with n1 as the leader of a few writes.
class LibraftEmbedded : public testing::Test {
 protected:
  void SetUp() override {
    for (const int id : {1, 2, 3}) Start(id);
    Elect(1);
    Replicate(1, "write 5", {1, 2, 3});
    Replicate(1, "read", {1, 2, 3});
    for (const int id : {1, 2, 3}) ASSERT_EQ(Ask(id, "alarms"), "");
  }

  [[nodiscard]] std::string Disk(int id) const { return disks_.Path(std::to_string(id)); }

  void Start(int id) {
    std::filesystem::create_directory(Disk(id));
    std::vector<std::string> command = {QTREE_BIN_DIR "/libraft_faulty_server", Disk(id),
                                        std::to_string(id)};
    command.insert(command.end(), addresses_.begin(), addresses_.end());
    servers_.at(id).emplace(command);
  }
  void Kill(int id) { servers_.at(id).reset(); }

  std::string Ask(int id, const std::string& command) {
    Process& server = servers_.at(id).value();
    const std::size_t before = server.out().size();
    server.Write(command + '\n');
    const auto answered = [&] { return server.out().find('\n', before) != std::string::npos; };
    Eventually([&] { return answered() || !server.Running(); });
    if (!answered()) throw std::runtime_error("no answer to " + command + ": " + server.err());
    const std::string out = server.out();
    return out.substr(before, out.size() - before - 1);
  }

  void Await(int id, const std::string& question, const std::string& part) {
    if (Eventually([&] { return Contains(Ask(id, question), part); })) return;
    throw std::runtime_error(question + " never had " + part + ": " + Ask(id, "report"));
  }

  void Elect(int id) {
    Ask(id, "campaign");
    Await(id, "leads", "yes");
  }

  void Replicate(int leader, const std::string& command, std::initializer_list<int> ids) {
    Ask(leader, command);
    const std::string last = Ask(leader, "last");
    for (const int id : ids) Await(id, "applied", last);
  }

  // n1 never hears that n2 leads and has written.
  void DeposeFirstInSecret() {
    for (const int id : {2, 3}) Ask(id, "cut 1");
    Elect(2);
    Replicate(2, "write 1", {2, 3});
  }
  void MuteFirst() {
    Ask(1, "cut 2");
    Ask(1, "cut 3");
  }

  // Waits for the server's monitor to raise the alarm, and gives all its alarms.
  std::string AlarmsWith(int id, const std::string& alarm) {
    Await(id, "alarms", alarm);
    return Ask(id, "alarms");
  }

  void TearDown() override {
    for (int id = 1; id <= 3; ++id) {
      if (!servers_.at(id)) continue;
      const std::string alarms = Ask(id, "alarms");
      for (const std::string name : {"n1", "n2", "n3"}) {
        EXPECT_TRUE(name == at_fault_ || !Contains(alarms, name)) << "n" << id << ": " << alarms;
      }
    }
  }

  std::string at_fault_;  // No monitor may accuse another.

 private:
  TempDir disks_;
  std::vector<std::string> addresses_ = FreeLoopbackAddresses(3);
  std::array<std::optional<Process>, 4> servers_;
};

TEST_F(LibraftEmbedded, KillsSnapshotsAndAChangeOfLeaderLeaveEveryMonitorSafe) {
  Kill(3);
  Replicate(1, "write 200", {1, 2});  // Past a snapshot, which n3 will need.
  Start(3);
  Replicate(1, "write 1", {1, 2, 3});
  Kill(1);
  Elect(2);
  Replicate(2, "write 5", {2, 3});
  Start(1);
  Replicate(2, "read", {1, 2, 3});
  // Each compares values with its two peers, up to the last entry.
  const std::string with_the_end = ',' + Ask(2, "last") + "]}";
  for (const int id : {1, 2, 3}) {
    Await(id, "report", with_the_end + R"(,{"name")");
    Await(id, "report", with_the_end + ']');
    EXPECT_TRUE(Ask(id, "report").starts_with(R"({"verdict":"safe")")) << Ask(id, "report");
  }
}

TEST_F(LibraftEmbedded, ACommitOnAMinority) {
  at_fault_ = "n1";
  MuteFirst();
  Ask(1, "write 1");
  Ask(1, "imagine-ack-from 2");
  EXPECT_EQ(AlarmsWith(1, "short-quorum"), "short-quorum by n1");
}

TEST_F(LibraftEmbedded, ALearnerCounted) {
  at_fault_ = "n1";
  Replicate(1, "make-learner 3", {1, 2, 3});
  Ask(1, "cut 2");
  Ask(1, "count-all-acks-for 2");
  ASSERT_EQ(Ask(1, "alarms"), "");
  Ask(1, "write 1");
  EXPECT_EQ(AlarmsWith(1, "short-quorum"), "short-quorum by n1");
}

TEST_F(LibraftEmbedded, TwoChangesOfVotersAtOnce) {
  at_fault_ = "n1";
  MuteFirst();
  Ask(1, "make-learner 3");
  Ask(1, "forget-change");
  ASSERT_EQ(Ask(1, "alarms"), "");
  Ask(1, "make-learner 2");
  EXPECT_EQ(AlarmsWith(1, "unsafe-change"), "unsafe-change by n1");
}

TEST_F(LibraftEmbedded, AStaleRead) {
  at_fault_ = "n1";
  MuteFirst();
  DeposeFirstInSecret();
  ASSERT_EQ(Ask(1, "alarms"), "");
  Ask(1, "read-without-asking");
  for (const int id : {1, 2}) EXPECT_EQ(AlarmsWith(id, "stale-reply"), "stale-reply by n1");
}

TEST_F(LibraftEmbedded, SuccessBeforeTheCommit) {
  at_fault_ = "n1";
  MuteFirst();
  Ask(1, "write-without-waiting");
  DeposeFirstInSecret();
  EXPECT_TRUE(Contains(AlarmsWith(1, "apply-uncommitted"), "by n1"));
}

// Two adds of one entry differ, which does not show whose is wrong.
TEST_F(LibraftEmbedded, ACorruptEntryOnAFollower) {
  const std::string index = std::to_string(std::stoi(Ask(3, "last")) + 1);
  Ask(3, "corrupt-next-entry");
  Replicate(1, "write 20", {1, 2, 3});
  for (const int id : {1, 3}) Await(id, "report", R"("forked":true)");
  // Some monitor narrows it to the entry.
  const auto names_it = [&](int id) {
    return Contains(Ask(id, "report"), " index " + index + " with value");
  };
  EXPECT_TRUE(Eventually([&] { return names_it(1) || names_it(2) || names_it(3); }));
}

TEST_F(LibraftEmbedded, ARolledBackDiskWhoseMonitorRestartsWithIt) {
  at_fault_ = "n3";
  const std::string backup = Disk(3) + ".backup";
  Kill(3);
  std::filesystem::copy(Disk(3), backup);
  Start(3);
  Replicate(1, "write 5", {1, 2, 3});
  Ask(3, "send-bulletin");
  Kill(3);
  std::filesystem::remove_all(Disk(3));
  std::filesystem::rename(backup, Disk(3));
  ASSERT_EQ(Ask(2, "alarms"), "");
  Start(3);
  for (const int id : {2, 3}) EXPECT_EQ(AlarmsWith(id, "forgot-ack"), "forgot-ack by n3");

  // What its callback saved shows the same.
  const std::string trace = Disk(2) + ".jsonl";
  EXPECT_TRUE(Eventually([&] { return Contains(RunQtree({"check", trace}).out, "forgot-ack"); }));
}

}  // namespace
}  // namespace qtree::test
