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
  test::Browser browser;
  browser.Open("file://" + html_);
  const std::string text = browser.Text();
  EXPECT_TRUE(Contains(text, R"(</title><marquee>&amp;\\x1b committed term 1)")) << text;
  EXPECT_TRUE(Contains(text, R"(\"]; x [label=\"\\N\\ appended term 2)"));
  EXPECT_TRUE(Contains(text, R"(<u>run \"&lt;.jsonl:3)"));
  EXPECT_TRUE(browser.Holds("!$('marquee, u')"));
  EXPECT_FALSE(browser.has_complained());
}

TEST_F(ViewerTest, EveryKindOfSceneFitsAPhoneAndHasItsMarksInTheLegend) {
  if (!IsInstalled("chromium")) GTEST_SKIP() << "chromium is not on PATH";
  test::Browser browser;
  for (const char* name :
       {"libraries/nuraft-old-term-commit", "cases/two-leaders-one-term",
        "cases/two-prepared-values", "cases/add-never-came", "libraries-2/cometbft-locks-broken"}) {
    SCOPED_TRACE(name);
    const std::string trace = QTREE_SOURCE_DIR "/tests/data/" + std::string(name) + ".jsonl";
    ASSERT_EQ(test::RunQtree({"check", trace, "--html", html_}).exit_code, 1);
    browser.Open("file://" + html_, test::Browser::kPhone);
    EXPECT_TRUE(browser.FitsItsWidth());
    EXPECT_TRUE(browser.Holds(R"js(
        var marks = part => [...$(part).querySelectorAll("svg > *")].flatMap(
            mark => mark.getAttribute("href") ?? [...mark.classList]);
        marks(".tree").find(mark => !marks("figcaption").includes(mark)) ?? true)js"));
  }
  EXPECT_FALSE(browser.has_complained());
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
