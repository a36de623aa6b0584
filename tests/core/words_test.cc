// The names and words that reports and the manual use.

#include <gtest/gtest.h>

#include <array>
#include <cstdint>
#include <fstream>
#include <iterator>
#include <optional>
#include <string>
#include <vector>

#include "base/concat.h"
#include "base/kinds.h"
#include "base/protocols.h"
#include "base/rules.h"
#include "qtree/adapters.h"
#include "qtree/monitor.h"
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
  EXPECT_EQ(plain.Finish().waiting.at(0).needs,
            "the add of ballot 2 in instance 7, or a base (ballots are shown plus 1)");
}

// What an adapter's calls come to, as the replica n1.
template <template <typename> typename Adapter, typename Calls>
Report ReportOf(Protocol protocol, Calls calls) {
  Monitor monitor({.protocol = protocol});
  Producer producer = monitor.NewProducer("n1");
  calls(Adapter<Producer>(producer));
  return monitor.Finish();
}

TEST(WordsTest, VotesGoByTheirOwnNamesAndRoundsSayThatTheyArePlusOne) {
  const Report tendermint = ReportOf<TendermintAdapter>(Protocol::kTendermint, [](auto adapter) {
    adapter.Prevoted(4, 0, 7);
    adapter.Prevoted(4, 0, std::nullopt);
    adapter.Precommitted(5, 2, 7);
    adapter.Precommitted(5, 2, 8);
    adapter.StateHashed(6, 7);
    adapter.StateHashed(6, 8);
  });
  ASSERT_EQ(tendermint.violations.size(), 3U);
  EXPECT_EQ(tendermint.violations[0].message,
            "n1 sent a prevote for 7 in round 1; n1 sent a prevote for nil in round 1 (rounds are "
            "shown plus 1)");
  EXPECT_TRUE(
      tendermint.violations[1].message.starts_with("n1 sent a precommit for 7 in round 3;"));
  EXPECT_NE(Explain(tendermint.violations[0]).find("\n  Rounds are shown plus 1, "),
            std::string::npos);
  EXPECT_EQ(Explain(tendermint.violations[2]).find("plus 1"), std::string::npos);

  const Report hotstuff = ReportOf<HotStuffAdapter>(Protocol::kHotStuff, [](auto adapter) {
    for (const std::uint64_t digest : {7, 8}) adapter.Voted(3, digest, 1);
  });
  EXPECT_EQ(hotstuff.violations.at(0).message,
            "n1 voted for 7 in view 4 phase 1; n1 voted for 8 in view 4 phase 1 (views are shown "
            "plus 1)");
}

TEST(WordsTest, BlocksGoByHeightAndShortDigestAndARivalBranchIsOneIncident) {
  constexpr std::uint64_t kOurs = 0x0fde'12ab'0000'0001;
  constexpr std::uint64_t kRival = 0x740b'c9e5'0000'0002;
  const Report report =
      ReportOf<HotStuffBlockAdapter>(Protocol::kChainedHotStuff, [](auto adapter) {
        for (std::uint64_t height = 1; height <= 4; ++height) {
          adapter.Certified({height, kOurs}, {height - 1, kOurs});
          adapter.Committed({height, kOurs});
        }
        for (const std::uint64_t height : {2, 3, 4}) {
          adapter.Certified({height, kRival}, {height - 1, height == 2 ? kOurs : kRival});
        }
        for (const std::uint64_t digest : {kOurs, kRival}) adapter.Voted({90, digest});
      });
  ASSERT_EQ(report.incidents.size(), 2U);
  EXPECT_EQ(report.incidents[0].violations, 3U);
  EXPECT_EQ(report.incidents[0].first.message,
            "n1 committed height 2 block 0fde12ab; n1 certified height 2 block 740bc9e5 on top of "
            "height 1 block 0fde12ab, so its branch lacks that block");
  EXPECT_EQ(report.incidents[1].first.message,
            "n1 voted for block 0fde12ab at height 90; n1 voted for block 740bc9e5 at height 90");
  EXPECT_EQ(report.incidents[1].culprits, std::vector<std::string>{"n1"});
}

}  // namespace
}  // namespace qtree::internal
