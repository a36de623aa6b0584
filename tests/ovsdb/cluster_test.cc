// Real ovsdb-servers on Unix sockets, with `ovsdb-tool check-cluster` as a second opinion.

#include "support/cluster.h"

#include <gtest/gtest.h>

#include <cstddef>
#include <filesystem>
#include <iostream>
#include <memory>
#include <stdexcept>
#include <string>

namespace qtree::test {
namespace {

class OvsdbCluster final : public Cluster {
 public:
  OvsdbCluster() : Cluster("ovsdb", "raft") {
    const std::string schema = scratch().Write(
        "schema", R"({"name":"db","tables":{"t":{"columns":{"n":{"type":"integer"}}}}})");
    for (std::size_t i = 0; i < size(); ++i) {
      std::filesystem::create_directory(DataDir(i));
      const std::string address = "unix:" + Socket(i, "raft");
      const Outcome made = Run(i == 0 ? Flags{"ovsdb-tool", "--election-timer=400",
                                              "create-cluster", Database(i), schema, address}
                                      : Flags{"ovsdb-tool", "join-cluster", Database(i), "db",
                                              address, "unix:" + Socket(0, "raft")});
      if (made.exit_code != 0) throw std::runtime_error(made.err);
      Start(i);
      Write(i, 1);
    }
  }

  void Start(std::size_t i) override {
    // Debian keeps it off an ordinary user's PATH.
    const std::string in_sbin = "/usr/sbin/ovsdb-server";
    Launch(i,
           {std::filesystem::exists(in_sbin) ? in_sbin : "ovsdb-server", "-vsyslog:off",
            "--remote=punix:" + Socket(i, "db"), "--unixctl=" + Socket(i, "control"), Database(i)},
           Environment());
  }

  void Write(std::size_t i, int writes) override {
    const auto insert = [&] {
      const std::string transaction =
          R"(["db",{"op":"insert","table":"t","row":{"n":)" + std::to_string(++attempts_) + "}}]";
      return Contains(Run({"ovsdb-client", "--timeout=2", "--no-leader-only", "transact",
                           "unix:" + Socket(i, "db"), transaction})
                          .out,
                      R"([{"uuid":)");
    };
    for (int done = 0; done < writes; ++done) Retry(i, insert);
  }

  std::size_t Leader() override {
    std::size_t i = 0;
    Retry(0, [&] {
      i = (i + 1) % size();
      return Contains(Control(i, "cluster/status").out, "Role: leader");
    });
    return i;
  }

  void Compact(std::size_t i) override {
    Retry(i, [&] {
      Write(i, 1);  // It refuses if there is nothing new.
      return Control(i, "ovsdb-server/compact").exit_code == 0;
    });
  }

  void CrossCheck(bool violated) override {
    const Outcome theirs =
        Run({"ovsdb-tool", "check-cluster", Database(0), Database(1), Database(2)});
    // It misses the lost write in some runs, so only a failure of its own is binding.
    EXPECT_TRUE(theirs.exit_code == 0 || (violated && theirs.exit_code == 1)) << theirs;
    if (violated && theirs.exit_code == 0) std::cout << "ovsdb-tool missed this lost write\n";
  }

 private:
  [[nodiscard]] std::string Database(std::size_t i) const { return DataDir(i) + "/db.db"; }
  [[nodiscard]] std::string Socket(std::size_t i, const std::string& use) const {
    return scratch().Path(use + std::to_string(i));
  }
  [[nodiscard]] ProcessOptions Environment() const {
    return {.environment = {"OVS_RUNDIR=" + scratch().path()}};
  }
  [[nodiscard]] Outcome Run(const Flags& command) const {
    return RunCommand(command, {}, Environment());
  }
  [[nodiscard]] Outcome Control(std::size_t i, const std::string& command) const {
    return Run({"ovs-appctl", "--timeout=10", "-t", Socket(i, "control"), command, "db"});
  }

  int attempts_ = 0;
};

TEST(RealOvsdb, LawfulFaultsRaiseNoAlarmAndALostWriteDoes) {
  RunFaultCampaign([] { return std::make_unique<OvsdbCluster>(); });
}

}  // namespace
}  // namespace qtree::test
