// The names and words that reports and the manual use.

#include <gtest/gtest.h>

#include <array>
#include <fstream>
#include <iterator>
#include <string>

#include "base/concat.h"
#include "base/kinds.h"
#include "base/protocols.h"
#include "base/rules.h"
#include "runtime/engine.h"

namespace qtree::internal {
namespace {

template <typename Enum>
void ExpectAllNamedIn(const std::string& page, int count) {
  std::ifstream file(QTREE_SOURCE_DIR "/docs/" + page);
  const std::string text(std::istreambuf_iterator<char>(file), {});
  for (int number = 0; number < count; ++number) {
    const std::string name = Concat("`", Name(static_cast<Enum>(number)), "`");
    EXPECT_NE(text.find(name), std::string::npos) << page << " lacks " << name;
  }
}

TEST(WordsTest, TheManualNamesEveryRuleKindAndProtocol) {
  ExpectAllNamedIn<Rule>("rules.md", kRuleCount);
  ExpectAllNamedIn<Kind>("formats.md", kKindCount);
  ExpectAllNamedIn<Protocol>("protocols.md", kProtocolCount);
}

TEST(WordsTest, TwoRunsAtOnceEachKeepTheirOwn) {
  LocalEngine system({.protocol = Protocol::kMultiPaxos});
  LocalEngine plain({.protocol = Protocol::kMultiPaxos});
  system.collector().UseWords({.instance = "version", .round = "epoch"});
  const std::array events = {Event::Commit({2, 0}).InInstance(7)};
  system.Check(events);
  plain.Check(events);
  EXPECT_EQ(system.Finish().waiting.at(0).needs, "the add of epoch 2 in version 7, or a base");
  EXPECT_EQ(plain.Finish().waiting.at(0).needs, "the add of ballot 2 in instance 7, or a base");
}

}  // namespace
}  // namespace qtree::internal
