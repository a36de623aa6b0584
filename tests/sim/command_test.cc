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

// The verdict and the number of events, which open a JSON report.
std::string Headline(const Outcome& outcome) {
  return outcome.out.substr(0, outcome.out.find(R"(,"unresolved")"));
}

std::string FirstPlace(const Outcome& outcome) {
  const std::size_t start = outcome.out.find(R"("file")");
  return outcome.out.substr(start, outcome.out.find(R"(,"message")") - start);
}

TEST(SimCommand, CheckJudgesTheTraceAsSimDid) {
  const test::TempDir directory;
  const std::string path = directory.Path("run.jsonl");
  for (const Spec& spec : Catalog()) {
    const std::string protocol(Name(spec.protocol));
    for (const bool buggy : {false, true}) {
      std::vector<std::string> arguments = {"sim",   "--protocol", protocol,
                                            "--out", path,         "--format",
                                            "json",  "--seeds",    buggy ? "12" : "2"};
      if (buggy) arguments.insert(arguments.end(), {"--bug", std::string(spec.bugs[0]->name)});
      const Outcome simulated = RunQtree(arguments);
      const Outcome checked = RunQtree({"check", "--format", "json", path});
      ASSERT_EQ(simulated.exit_code, buggy ? 1 : 0) << protocol << simulated;
      EXPECT_EQ(checked.exit_code, simulated.exit_code) << protocol << checked;
      EXPECT_EQ(Headline(checked), Headline(simulated)) << protocol;
      if (buggy) {
        EXPECT_EQ(FirstPlace(checked), FirstPlace(simulated)) << protocol;
      }
    }
  }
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
  EXPECT_TRUE(Contains(replay.out, "skipped-commit")) << replay;
}

TEST(SimCommand, ListsABugALineNameFirst) {
  const std::string all = '\n' + RunQtree({"sim", "--list-bugs"}).out;
  for (const Spec& spec : Catalog()) {
    const Outcome outcome =
        RunQtree({"sim", "--protocol", std::string(Name(spec.protocol)), "--list-bugs"});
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
  expect_error({"--protocol", "zab"}, "chained-hotstuff");
  expect_error({"--protocol", "raft", "--bug", "lock-ignored"}, "old-term-commit");
  expect_error({"--protocol", "raft", "--seeds", "0"}, "at least 1");
  expect_error({"--protocol", "raft", "--seed", "18446744073709551615", "--seeds", "2"},
               "last seed");
  expect_error({"--protocol", "raft", "--out", directory.Path("absent/run.jsonl")},
               "absent/run.jsonl");
}

}  // namespace
}  // namespace qtree::sim
