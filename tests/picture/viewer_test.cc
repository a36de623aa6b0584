// The pictures in the programs that show them: Chromium and Graphviz, where they are installed.

#include <gtest/gtest.h>

#include <string>

#include "picture/samples.h"
#include "support/browser.h"
#include "support/files.h"
#include "support/process.h"

namespace qtree::picture {
namespace {

using test::Contains;
using test::IsInstalled;

// Names that would be markup, if they were not escaped.
class ViewerTest : public testing::Test {
 protected:
  void SetUp() override {
    const std::string trace =
        directory_.Write("<u>run \"&lt;.jsonl", R"({"qtree":1,"protocol":"raft"}
{"op":"add","source":"</title><marquee>&amp;\u001b","round":[1,1],"parent":0,"value":1}
{"op":"commit","source":"</title><marquee>&amp;\u001b","round":[1,1]}
{"op":"apply","source":"</title><marquee>&amp;\u001b","round":[1,1]}
{"op":"add","source":"größe\"]; x [label=\"\\N\\","round":[2,1],"parent":0,"value":2}
{"op":"apply","source":"größe\"]; x [label=\"\\N\\","round":[2,1]}
)");
    ASSERT_EQ(test::RunQtree({"check", trace, "--html", html_, "--dot", dot_}).exit_code, 1);
  }

  test::TempDir directory_;
  std::string html_ = directory_.Path("page.html");
  std::string dot_ = directory_.Path("trees.dot");
};

TEST_F(ViewerTest, ChromiumShowsNamesAsText) {
  if (!IsInstalled("chromium")) GTEST_SKIP() << "chromium is not on PATH";
  const std::string screenshot = directory_.Path("page.png");
  const test::Outcome outcome = test::Browse("file://" + html_, "--screenshot=" + screenshot);
  ASSERT_EQ(outcome.exit_code, 0) << outcome;

  const std::string& dom = outcome.out;
  EXPECT_TRUE(
      Contains(dom, R"(<span>&lt;/title&gt;&lt;marquee&gt;&amp;amp;\x1b committed term 1)"));
  EXPECT_TRUE(Contains(dom, R"(<span>größe"]; x [label="\N\ appended term 2)"));
  EXPECT_TRUE(Contains(dom, R"(&lt;u&gt;run "&amp;lt;.jsonl:3</code>)"));
  EXPECT_FALSE(Contains(dom, "<marquee") || Contains(dom, "<u>"));
  // Bad SVG and refused requests are reported there.
  EXPECT_FALSE(Contains(outcome.err, ":CONSOLE")) << outcome.err;
  EXPECT_TRUE(test::ReadFile(screenshot).starts_with("\x89PNG"));
}

TEST_F(ViewerTest, GraphvizShowsNamesAsText) {
  if (!IsInstalled("dot")) GTEST_SKIP() << "dot is not on PATH";
  const test::Outcome svg = test::RunCommand({"dot", "-Tsvg", dot_});
  EXPECT_EQ(svg.exit_code, 0);
  EXPECT_EQ(svg.err, "");
  EXPECT_TRUE(Contains(svg.out, R"(&lt;/title&gt;&lt;marquee&gt;&amp;amp;\x1b committed)")) << svg;
  EXPECT_TRUE(Contains(svg.out, R"(größe&quot;]; x [label=&quot;\N\ appended)"));
  EXPECT_FALSE(Contains(svg.out, "<title>x</title>"));
  EXPECT_TRUE(Contains(svg.out, "<title>v1_0&#45;&gt;v1_2</title>"));
}

TEST_F(ViewerTest, GraphvizTakesEveryKindOfScene) {
  if (!IsInstalled("dot")) GTEST_SKIP() << "dot is not on PATH";
  for (const char* name : {"paper-example", "term-restarts", "two-leaders-one-term",
                           "two-prepared-values", "decides-other-proposal", "add-never-came"}) {
    test::RunQtree({"check", test::CasePath(name), "--dot", dot_});
    ASSERT_TRUE(Contains(test::ReadFile(dot_), name));
    const test::Outcome plain = test::RunCommand({"dot", "-Tplain", dot_});
    EXPECT_EQ(plain.exit_code, 0) << name;
    EXPECT_EQ(plain.err, "") << name;
  }
}

}  // namespace
}  // namespace qtree::picture
