// `qtree sim`, as a user runs it.

#include <gtest/gtest.h>

#include <algorithm>
#include <string>
#include <vector>

#include "sim/catalog.h"
#include "support/files.h"
#include "support/process.h"

namespace qtree::sim {
namespace {

using test::Contains;
using test::Outcome;
using test::RunQtree;

// A JSON report from one member up to another, or to its end if there is no such member.
std::string Members(const Outcome& outcome, const std::string& first, const std::string& end) {
  const std::size_t start = outcome.out.find('"' + first + '"');
  return outcome.out.substr(start, outcome.out.find('"' + end + '"', start) - start);
}

// The number of violations may differ, since a checker drops only the repeats that it remembers.
void ExpectCheckToAgree(std::vector<std::string> arguments, int exit_code) {
  const test::TempDir directory;
  const std::string path = directory.Path("run.jsonl");
  arguments.insert(arguments.begin(), {"sim", "--out", path, "--format", "json"});
  const Outcome simulated = RunQtree(arguments);
  const Outcome checked = RunQtree({"check", "--format", "json", path});
  ASSERT_EQ(simulated.exit_code, exit_code) << simulated;
  EXPECT_EQ(checked.exit_code, exit_code) << checked;
  const auto expect_same = [&](const std::string& first, const std::string& end) {
    EXPECT_EQ(Members(checked, first, end), Members(simulated, first, end));
  };
  expect_same("verdict", "violations_found");
  expect_same("incidents_found", "violations_by_rule");
  expect_same("protocol", "partial");
  expect_same("coverage", "");
  if (exit_code == 1) expect_same("rule", "witnesses");
}

std::vector<std::string> FlagsFor(const Spec& spec, std::vector<std::string> flags) {
  flags.insert(flags.end(), {"--protocol", std::string(Name(spec.protocol))});
  if (!spec.variant.empty()) flags.insert(flags.end(), {"--variant", std::string(spec.variant)});
  return flags;
}

TEST(SimCommand, CheckJudgesTheTraceAsSimDid) {
  for (const Spec& spec : Catalog()) {
    SCOPED_TRACE(NameOf(spec));
    ExpectCheckToAgree(FlagsFor(spec, {"--seeds", "2"}), 0);
    ExpectCheckToAgree(FlagsFor(spec, {"--seeds", "12", "--bug", std::string(spec.bugs[0]->name)}),
                       1);
  }
}

TEST(SimCommand, ATraceThatLacksEventsSaysSo) {
  ExpectCheckToAgree({"--protocol", "raft", "--seeds", "3", "--drop", "80"}, 3);
  ExpectCheckToAgree({"--protocol", "raft", "--seeds", "3", "--attach-late"}, 0);
  ExpectCheckToAgree({"--protocol", "raft", "--seeds", "3", "--events", "core"}, 0);
  ExpectCheckToAgree({"--protocol", "raft", "--seeds", "5", "--events", "v1", "--attach-late",
                      "--bug", "small-quorum"},
                     1);
}

TEST(SimCommand, ASeedGivesOneTraceAloneOrInACampaign) {
  const Outcome alone = RunQtree({"sim", "--protocol", "raft", "--seed", "8", "--out", "-"});
  const Outcome both =
      RunQtree({"sim", "--protocol", "raft", "--seed", "7", "--seeds", "2", "--out", "-"});
  ASSERT_EQ(alone.exit_code, 0) << alone;
  EXPECT_TRUE(Contains(alone.err, "simulated raft, seed 8")) << alone.err;
  const std::string events = alone.out.substr(alone.out.find('\n'));
  EXPECT_GT(events.size(), 1000U);
  EXPECT_TRUE(both.out.ends_with(events));
  EXPECT_EQ(RunQtree({"check", "-"}, both.out).exit_code, 0);
}

TEST(SimCommand, NamesASeedThatReplaysTheAlarm) {
  std::vector<std::string> arguments = {"sim",     "--protocol", "raft", "--bug", "old-term-commit",
                                        "--seeds", "40"};
  const Outcome campaign = RunQtree(arguments);
  const std::string hint = "with --seed ";
  ASSERT_TRUE(Contains(campaign.out, hint)) << campaign;
  arguments[5] = "--seed";
  arguments[6] =
      std::to_string(std::stoull(campaign.out.substr(campaign.out.find(hint) + hint.size())));
  const Outcome replay = RunQtree(arguments);
  EXPECT_EQ(replay.exit_code, 1);
  EXPECT_TRUE(Contains(replay.out, "short-quorum")) << replay;
  EXPECT_TRUE(Contains(replay.out, "acted: 1 (1 flagged, 1 with the right culprit")) << replay;
}

TEST(SimCommand, ASeedIsTheSameRunWithAMonitorForEachReplica) {
  std::vector<std::string> arguments = {"sim",   "--protocol", "raft",     "--bug", "small-quorum",
                                        "--out", "-",          "--format", "json"};
  const Outcome one = RunQtree(arguments);
  arguments.insert(arguments.end(), {"--monitors", "embedded"});
  const Outcome many = RunQtree(arguments);
  EXPECT_EQ(many.out, one.out);
  EXPECT_TRUE(Contains(one.err, R"("partial":false)")) << one.err;
  EXPECT_TRUE(Contains(many.err, R"("partial":true)")) << many.err;
}

TEST(SimCommand, ListsABugALineNameFirst) {
  const std::string all = '\n' + RunQtree({"sim", "--list-bugs"}).out;
  for (const Spec& spec : Catalog()) {
    const Outcome outcome = RunQtree(FlagsFor(spec, {"sim", "--list-bugs"}));
    EXPECT_EQ(outcome.exit_code, 0);
    EXPECT_EQ(std::count(outcome.out.begin(), outcome.out.end(), '\n'), std::ssize(spec.bugs));
    for (const Bug* bug : spec.bugs) {
      const std::string start = '\n' + std::string(bug->name) + ' ';
      EXPECT_TRUE(Contains('\n' + outcome.out, start)) << bug->name;
      EXPECT_TRUE(Contains(all, start)) << bug->name;
    }
  }
}

TEST(SimCommand, ALongCampaignShowsProgress) {
  const Outcome outcome = RunQtree({"sim", "--protocol", "paxos", "--seeds", "501"});
  EXPECT_EQ(outcome.exit_code, 0);
  EXPECT_EQ(outcome.err, "qtree: 500 of 501 seeds, 0 flagged\n");
}

TEST(SimCommand, BadUsageNamesTheCauseAndLeavesTheOutputFileAlone) {
  const test::TempDir directory;
  const std::string path = directory.Write("kept.jsonl", "precious");
  const auto expect_error = [&](std::vector<std::string> arguments, const std::string& text) {
    arguments.insert(arguments.begin(), {"sim", "--out", path});
    const Outcome outcome = RunQtree(arguments);
    EXPECT_EQ(outcome.exit_code, 2) << outcome;
    EXPECT_TRUE(Contains(outcome.err, text)) << outcome;
    EXPECT_EQ(test::ReadFile(path), "precious");
  };
  expect_error({}, "chained-hotstuff");
  expect_error({"--protocol", "viewstamped"}, "chained-hotstuff");
  expect_error({"--protocol", "raft", "--bug", "lock-ignored"}, "old-term-commit");
  expect_error({"--protocol", "raft", "--variant", "jolteon"},
               "chained-hotstuff --variant jolteon");
  expect_error({"--protocol", "raft", "--drop", "101"}, "0 to 100");
  expect_error({"--protocol", "raft", "--events", "some"}, "core");
  expect_error({"--protocol", "raft", "--seeds", "0"}, "at least 1");
  expect_error({"--protocol", "raft", "--seed", "18446744073709551615", "--seeds", "2"},
               "last seed");
  expect_error({"--protocol", "raft", "--out", directory.Path("absent/run.jsonl")},
               "absent/run.jsonl");
}

}  // namespace
}  // namespace qtree::sim
