// --html and --dot, as users give them.

#include <gtest/gtest.h>

#include <filesystem>
#include <regex>
#include <string>
#include <vector>

#include "picture/pictures.h"
#include "picture/samples.h"
#include "sidecar/sidecar.h"
#include "support/files.h"
#include "support/process.h"

namespace qtree::picture {
namespace {

class PictureFlagsTest : public testing::Test {
 protected:
  test::Outcome Draw(std::vector<std::string> arguments, std::string_view input = {}) {
    arguments.insert(arguments.end(), {"--html", html_, "--dot", dot_});
    return test::RunQtree(arguments, input);
  }

  void ExpectInBoth(std::initializer_list<std::string> parts) {
    for (const std::string& path : {html_, dot_}) {
      // A page sets names apart.
      const std::string text = std::regex_replace(test::ReadFile(path), std::regex("</?var>"), "");
      for (const std::string& part : parts) {
        EXPECT_TRUE(test::Contains(text, part)) << path << " lacks " << part;
      }
    }
  }

  bool PageHas(std::string_view part) { return test::Contains(test::ReadFile(html_), part); }

  test::TempDir directory_;
  std::string html_ = directory_.Path("page.html");
  std::string dot_ = directory_.Path("trees.dot");
};

TEST_F(PictureFlagsTest, CheckTellsTheStoryAndPrintsWhatItWouldAnyway) {
  const std::string trace = test::OldTermCommitPath();
  const test::Outcome outcome = Draw({"check", trace});
  EXPECT_EQ(outcome.exit_code, 1);
  EXPECT_EQ(outcome.out, test::RunQtree({"check", trace}).out);
  ExpectInBoth({"violated", "skipped-commit", "n1 committed term 2 index 2", trace + ":5",
                "n2 appended term 3 index 2 after term 1 index 1", trace + ":4",
                "from before the trace began", "Replicas have already diverged",
                "n2 applied term 3 index 2 with value 101", trace + ":9"});
  EXPECT_TRUE(PageHas("<li>an old-term entry committed by counting copies</li>"));
  for (const char* outside : {"http:", "https:", "src=", "url(", "@import", "<script", "<link"}) {
    EXPECT_FALSE(PageHas(outside)) << outside;
  }
}

TEST_F(PictureFlagsTest, ARunWithNoViolationGetsASummary) {
  EXPECT_EQ(Draw({"check", test::CasePath("paper-example")}).exit_code, 0);
  ExpectInBoth({"safe"});
  EXPECT_FALSE(PageHas("<figure"));
  EXPECT_EQ(Draw({"check", "--partial", test::CasePath("add-may-be-lost")}).exit_code, 3);
  ExpectInBoth({"inconclusive"});
  EXPECT_TRUE(PageHas("1 event still waited for an add or a commit."));
  EXPECT_TRUE(PageHas("It needs the add of "));
  EXPECT_TRUE(PageHas("Covered: 1 group"));
}

TEST_F(PictureFlagsTest, ARealForkIsOnePicture) {
  Draw({"check", QTREE_SOURCE_DIR "/tests/data/traces/libraft-heartbeat-match.jsonl"});
  ExpectInBoth({"1 incident (", " more violations have the same cause"});
  EXPECT_FALSE(PageHas(R"(id="v2")"));
}

TEST_F(PictureFlagsTest, NamesTheReplicaAtFaultAndItsValuesAsWritten) {
  Draw({"check", directory_.Write("run.jsonl", R"({"qtree":2,"protocol":"raft"}
{"op":"add","source":"n1","round":[1,1],"parent":0,"value":"set x=1"}
{"op":"vote","source":"n2","round":2,"value":"<n1>"}
{"op":"vote","source":"n2","round":2,"value":"n3"}
)")});
  ExpectInBoth({"double-vote", "At fault"});
  EXPECT_TRUE(PageHas(R"(class="blame"><var>n2</var><)"));
  EXPECT_TRUE(PageHas(R"(value "set x=1")"));
  EXPECT_TRUE(PageHas(R"(<var>n2</var> voted for "&lt;n1&gt;" in term 2)"));
}

TEST_F(PictureFlagsTest, KeepsTheCulpritsApartFromTheWitnesses) {
  Draw({"check", QTREE_SOURCE_DIR "/tests/data/cases-3/deposed-leader-reads.jsonl"});
  ExpectInBoth({"stale-reply", "A broken promise", "Witnesses: n2"});
  EXPECT_TRUE(PageHas(R"(class="blame"><var>n1</var><)"));
  Draw({"check", QTREE_SOURCE_DIR "/tests/data/libraries-2/cometbft-locks-broken.jsonl"});
  ExpectInBoth({"A fork: two histories conflict."});
  EXPECT_TRUE(PageHas(R"(class="blame"><var>v0</var>, <var>v1</var><)"));
}

TEST_F(PictureFlagsTest, NamesThatBeginAlikeStayApart) {
  for (const std::size_t shared_bytes : {64, 300}) {
    std::string trace = R"({"op":"add","round":[2,1],"parent":0}
{"op":"commit","round":[1,1]}
)";
    for (const char end : {'1', '2', '3'}) {
      trace += R"({"op":"apply","round":[1,1],"source":")";
      trace += std::string(shared_bytes, 'x') + end + "\"}\n";
    }
    Draw({"check", "--protocol", "raft", "--partial", "-"}, trace);
    const std::regex three("applied by (<var>[^<]*</var>(, )?){3}<");
    EXPECT_TRUE(std::regex_search(test::ReadFile(html_), three)) << shared_bytes;
  }
}

TEST_F(PictureFlagsTest, OnlyTheCommitsOfTheViolationAreCalledSkipped) {
  Draw({"check", QTREE_SOURCE_DIR "/tests/data/libraries/nuraft-old-term-commit.jsonl"});
  ExpectInBoth({"n1 applied term 1 index 2 with value 2284445657",
                "n3 applied term 8 index 2 with value 3084966400"});
  const std::string dot = test::ReadFile(dot_);
  EXPECT_TRUE(test::Contains(dot, R"(term 1 index 1 (committed, yet skipped)\lbranch A)"));
  EXPECT_TRUE(test::Contains(dot, R"(term 2 index 1 (committed)\lbranch B)"));
}

TEST_F(PictureFlagsTest, AReplicaCalledAIsNoArticle) {
  const test::Outcome outcome =
      Draw({"check", "--protocol", "paxos", "-"}, R"({"op":"commit","source":"a","round":10})");
  EXPECT_TRUE(test::Contains(outcome.out, "  replica a committed ballot 10")) << outcome;
  EXPECT_TRUE(PageHas("<var>a</var> committed ballot 10"));
}

TEST_F(PictureFlagsTest, APipeKeepsTheTreeOfAViolationThatIsLongPast) {
  const std::vector<Event> filler(kLookBackEvents + 70'000, Event::Base().InGroup(9));
  test::WriteTrace(directory_.Path("filler"), Protocol::kRaft, filler);
  const std::string trace =
      test::ReadFile(test::OldTermCommitPath()) + test::ReadFile(directory_.Path("filler"));
  EXPECT_EQ(Draw({"check", "-"}, trace).exit_code, 1);
  ExpectInBoth({"standard input", "-:5", "term 7 index 3", "Replicas have already diverged"});
  EXPECT_FALSE(PageHas("no longer at hand"));
}

TEST_F(PictureFlagsTest, ThePageStaysSmallInAFloodOfIncidents) {
  std::vector<Event> events;
  for (std::uint64_t term = 1; term < 999; ++term) {
    const Round parent = term == 1 ? kRoot : Round{term - 1, 5 * term - 5};
    test::AppendEntries(events, parent, {term, 5 * term}, true);
    events.push_back(Event::Commit({term, 5 * term}, 1));
  }
  test::WriteTrace(directory_.Path("flood"), Protocol::kRaft, events);
  EXPECT_EQ(Draw({"check", "--max-violations", "0", directory_.Path("flood")}).exit_code, 1);
  EXPECT_TRUE(PageHas("998 incidents"));
  EXPECT_TRUE(PageHas("This page shows 100 of the incidents."));
  EXPECT_LT(std::filesystem::file_size(html_), 1U << 20);
}

TEST_F(PictureFlagsTest, SimDrawsWhatCheckDrawsOfItsTrace) {
  const std::string trace = directory_.Path("run.jsonl");
  const auto trees = [this] {
    const std::string text = test::ReadFile(dot_);
    return text.substr(text.find("subgraph"));
  };
  ASSERT_EQ(Draw({"sim", "--protocol", "raft", "--bug", "old-term-commit", "--seeds", "40", "--out",
                  trace, "--max-violations", "100"})
                .exit_code,
            1);
  ExpectInBoth({"skipped-commit", trace + ":"});
  const std::string simulated = trees();
  EXPECT_EQ(Draw({"check", trace}).exit_code, 1);
  EXPECT_EQ(trees(), simulated);
}

void EmitOldTermCommit(const test::ShmName& name) {
  const test::Outcome outcome = test::RunQtree(
      {"emit", "--shm", name.get(), "--protocol", "raft", test::OldTermCommitPath()});
  ASSERT_EQ(outcome.exit_code, 0) << outcome;
}

TEST_F(PictureFlagsTest, MonitorDrawsWhileItRunsAndWhenItStops) {
  const test::ShmName name;
  test::Sidecar sidecar(name, {"--html", html_, "--dot", dot_});
  sidecar.AwaitReady();
  EmitOldTermCommit(name);
  ASSERT_TRUE(test::Eventually(
      [&] { return std::filesystem::exists(html_) && PageHas("Replicas have already diverged"); }));
  EXPECT_TRUE(PageHas("still running"));
  EXPECT_EQ(sidecar.Stop().exit_code, 1);
  EXPECT_FALSE(PageHas("still running"));
  ExpectInBoth({"11 events", "n1 committed term 2 index 2", "applied by n2, n3", name.get() + ":"});
}

TEST_F(PictureFlagsTest, MonitorGoesOnWhenItCannotWrite) {
  const test::ShmName name;
  const std::string folder = directory_.Path("pages");
  std::filesystem::create_directory(folder);
  html_ = folder + "/page.html";
  test::Sidecar sidecar(name, {"--html", html_});
  sidecar.AwaitReady();
  std::filesystem::remove(folder);
  EmitOldTermCommit(name);
  ASSERT_TRUE(sidecar.WaitForOutput("checking goes on"));
  std::filesystem::create_directory(folder);
  EXPECT_EQ(sidecar.Stop().exit_code, 1);
  EXPECT_TRUE(PageHas("skipped-commit"));
}

TEST_F(PictureFlagsTest, RefusesABadPathBeforeChecking) {
  const std::string text = test::ReadFile(test::OldTermCommitPath());
  const std::string trace = directory_.Write("run.jsonl", text);
  const std::vector<std::pair<std::string, std::string>> refusals = {
      {trace, "would overwrite"},
      {dot_, "would overwrite"},
      {"-", "standard output carries the report"},
      {directory_.path(), "a directory"},
      {directory_.Path("absent/page.html"), "No such file"}};
  for (const auto& [path, cause] : refusals) {
    const test::Outcome outcome = test::RunQtree({"check", trace, "--html", path, "--dot", dot_});
    EXPECT_EQ(outcome.exit_code, 2);
    EXPECT_EQ(outcome.out, "");
    EXPECT_TRUE(test::Contains(outcome.err, cause)) << outcome;
  }
  EXPECT_EQ(test::ReadFile(trace), text);
}

TEST_F(PictureFlagsTest, AFailedWriteIsAnErrorAfterTheReport) {
  const test::Outcome outcome =
      test::RunQtree({"check", test::OldTermCommitPath(), "--html", "/dev/full"});
  EXPECT_EQ(outcome.exit_code, 2);
  EXPECT_TRUE(test::Contains(outcome.out, "VIOLATED"));
  EXPECT_TRUE(test::Contains(outcome.err, "cannot write /dev/full")) << outcome;
}

}  // namespace
}  // namespace qtree::picture
