// What is drawn is true of the events.

#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <random>
#include <set>
#include <string>
#include <vector>

#include "base/rules.h"
#include "core/histories.h"
#include "picture/rails.h"
#include "picture/samples.h"
#include "picture/scenes.h"
#include "qtree/checker.h"
#include "sim/catalog.h"

namespace qtree::picture {
namespace {

using Lines = std::vector<std::string>;
using test::AppendEntries;
using trees::Forest;
using trees::Node;
using trees::TreeRecord;

// Each row with its parent, as "1 <- 0: term 2 index 2 (committed) *". A star is a witness.
Lines Outline(const Scene& scene) {
  Lines lines;
  for (const Row& row : scene.rows) {
    lines.push_back(std::to_string(lines.size()) +
                    (row.parent ? " <- " + std::to_string(*row.parent) : "") + ": " + row.title +
                    (row.status.empty() ? "" : " (" + row.status + ")") +
                    (row.witnesses.empty() ? "" : " *"));
  }
  return lines;
}

std::vector<Event> LongFork() {
  std::vector<Event> events;
  AppendEntries(events, kRoot, {1, 3000}, true);
  AppendEntries(events, {1, 3000}, {1, 5000}, false);
  events.push_back(Event::Commit({1, 4000}));
  AppendEntries(events, {1, 3000}, {2, 6000}, false);
  return events;
}

TEST(SceneTest, FoldsLongRunsAroundTheFork) {
  const Scene scene = ScenesOf(Protocol::kRaft, LongFork()).at(0);
  EXPECT_EQ(Outline(scene),
            Lines({"0: root", "1 <- 0: 2,997 entries (folded)",
                   "2 <- 1: term 1 index 2998 (committed)", "3 <- 2: term 1 index 2999 (committed)",
                   "4 <- 3: term 1 index 3000 (committed)", "5 <- 4: term 1 index 3001 (trunk)",
                   "6 <- 5: 997 entries (folded)", "7 <- 6: term 1 index 3999 (trunk)",
                   "8 <- 7: term 1 index 4000 (committed, yet skipped) *",
                   "9 <- 8: term 1 index 4001 (ghost)", "10 <- 9: 999 entries (folded)",
                   "11 <- 4: term 2 index 3001 (added) *", "12 <- 11: term 2 index 3002 (added)",
                   "13 <- 12: term 2 index 3003 (added)", "14 <- 13: 2,997 entries (folded)"}));
  EXPECT_EQ(scene.omissions, Lines());
  EXPECT_EQ(internal::DivergenceHeadline(scene.incident), "Divergence is unknown");
}

TEST(SceneTest, TellsTrunkGhostsAndOpenRoundsApart) {
  const std::vector<Event> events = {Event::Add({1}, kRoot, 7), Event::Add({2}, kRoot, 8),
                                     Event::Add({3}, {2}, 8), Event::Commit({3}),
                                     Event::Add({5}, {2}, 8)};
  const Scene scene = ScenesOf(Protocol::kPaxos, events).at(0);
  EXPECT_EQ(Outline(scene),
            Lines({"0: root", "1 <- 0: ballot 1 (ghost)", "2 <- 0: ballot 2 (trunk)",
                   "3 <- 2: ballot 3 (committed, yet skipped) *", "4 <- 2: ballot 5 (added) *"}));
  EXPECT_TRUE(scene.rows[4].edge_at_fault);
  EXPECT_FALSE(scene.rows[3].edge_at_fault);
}

TEST(SceneTest, ASameValueSkipMakesNoGhostWhereItIsAllowed) {
  const std::vector<Event> events = {Event::Add({1}, kRoot, 7), Event::Add({2}, kRoot, 7),
                                     Event::Commit({2}, 9)};
  EXPECT_EQ(ScenesOf(Protocol::kPaxos, events).at(0).rows.at(1).glyph, Glyph::kGhost);
  EXPECT_EQ(ScenesOf(Protocol::kFastPaxos, events).at(0).rows.at(1).glyph, Glyph::kAdded);
}

TEST(SceneTest, RivalAddsOfOneRoundEachGetARow) {
  const std::vector<Event> events = {Event::Add({1}, kRoot, 7), Event::Add({1}, kRoot, 8),
                                     Event::Commit({1}, 8)};
  EXPECT_EQ(Outline(ScenesOf(Protocol::kPbft, events).at(0)),
            Lines({"0: root", "1 <- 0: view 1 (added) *", "2 <- 0: view 1 (committed) *"}));
}

TEST(SceneTest, ARivalThatCitesItsOwnRoundLoopsToItself) {
  const std::vector<Event> events = {Event::Add({1}, kRoot, 7), Event::Add({1}, {1}, 7)};
  EXPECT_EQ(ScenesOf(Protocol::kPaxos, events).at(0).rows.at(2).later_parent, 2U);
}

TEST(SceneTest, AnElectionIsANoteAmongTheRounds) {
  const std::vector<Event> events = {Event::Add({1, 1}, kRoot, 7), Event::Lead({2}).From(1),
                                     Event::Lead({2}).From(2), Event::Add({2, 2}, {1, 1}, 7)};
  EXPECT_EQ(Outline(ScenesOf(Protocol::kRaft, events).at(0)),
            Lines({"0: root", "1 <- 0: term 1 index 1 (added)", "2: term 2 (election) *",
                   "3 <- 1: term 2 index 2 (added)"}));
}

TEST(SceneTest, AQuorumIsANoteBeforeItsRound) {
  const std::vector<Event> events = {Event::Add({1, 1}, kRoot, 7),
                                     Event::Quorum(QuorumFor::kCommit, {1, 1}, {5, 2}).From(1)};
  EXPECT_EQ(Outline(ScenesOf(Protocol::kRaft, events).at(0)),
            Lines({"0: root", "1: term 1 index 1 (quorum) *", "2 <- 0: term 1 index 1 (added)"}));
}

TEST(SceneTest, ABrokenLockShowsEachVoteAfterItsRound) {
  const std::vector<Event> events = {Event::Add({1}, kRoot, 7), Event::Commit({1}),
                                     Event::Vote({1, 2}, 7).From(1), Event::Vote({3, 1}, 8).From(1),
                                     Event::Add({3}, {2}, 8)};
  EXPECT_EQ(Outline(ScenesOf(Protocol::kTendermint, events).at(0)),
            Lines({"0: root", "1 <- 0: round 1 (committed) *", "2: round 1 (votes) *", "3: round 2",
                   "4 <- 3: round 3 (added) *", "5: round 3 (votes) *"}));
}

TEST(SceneTest, BlocksGoByHeightAndOnlyViewsAreSaidToBePlusOne) {
  constexpr std::uint64_t kDigest = 0x8fde'12ab'0000'0001;
  const Scene blocks =
      ScenesOf(Protocol::kChainedHotStuff, {Event::Add({1, 5}, kRoot, 5), Event::Commit({1, 5}),
                                            Event::Add({1, kDigest}, kRoot, kDigest)})
          .at(0);
  EXPECT_EQ(Outline(blocks),
            Lines({"0: root", "1 <- 0: height 1 block 5 (committed, yet skipped) *",
                   "2 <- 0: height 1 block 8fde12ab (added) *"}));
  EXPECT_EQ(blocks.rows.back().detail, "");
  EXPECT_EQ(blocks.numbering, "");
  const Scene views = ScenesOf(Protocol::kChainedHotStuff, {Event::Commit({1})}).at(0);
  EXPECT_TRUE(views.numbering.starts_with("Views are shown plus 1"));
}

TEST(SceneTest, TheTimesOfRepliesAreNoValuesThatDiverge) {
  const std::vector<Event> events = {
      Event::Add({1, 1}, kRoot, 7),       Event::Commit({1, 1}),
      Event::Apply({1, 1}, 7).From(1),    Event::Apply({1, 1}, 7).From(2),
      Event::Reply({1, 1}, 1, 2).From(1), Event::Reply(kRoot, 3, 4).From(2)};
  const Scene scene = ScenesOf(Protocol::kRaft, events).at(0);
  EXPECT_EQ(Outline(scene), Lines({"0: root *", "1 <- 0: term 1 index 1 (committed) *"}));
  EXPECT_EQ(internal::DivergenceHeadline(scene.incident), "No divergence was seen");
}

TEST(SceneTest, AChangedValueIsTheFaultOfTheChildsEdge) {
  const std::vector<Event> events = {Event::Add({1}, kRoot, 7), Event::Add({2}, {1}, 8)};
  const Scene scene = ScenesOf(Protocol::kPaxos, events).at(0);
  EXPECT_EQ(Outline(scene),
            Lines({"0: root", "1 <- 0: ballot 1 (added) *", "2 <- 1: ballot 2 (added) *"}));
  EXPECT_FALSE(scene.rows[1].edge_at_fault);
  EXPECT_TRUE(scene.rows[2].edge_at_fault);
}

TEST(SceneTest, AForgottenAckShowsWhereTheLogEnded) {
  std::vector<Event> events;
  AppendEntries(events, kRoot, {1, 2}, true);
  events.insert(events.end(),
                {Event::Ack({1, 2}, 1).From(2), Event::Vote({2}, 3, {1, 1}).From(2),
                 Event::Truncate({1, 2}).From(3), Event::Snapshot({1, 1}, 9).From(3)});
  const Scene scene = ScenesOf(Protocol::kRaft, events).at(0);
  EXPECT_EQ(Outline(scene), Lines({"0: root", "1 <- 0: term 1 index 1 (committed)",
                                   "2 <- 1: term 1 index 2 (committed) *", "3: term 2 (votes) *"}));
  EXPECT_EQ(scene.rows[1].detail,
            "value 1000001 · applied by a replica · snapshot installed by \x1fn3\x1f · "
            "\x1fn2\x1f's log ended here");
  EXPECT_EQ(scene.rows[2].detail, "value 1000002 · applied by a replica · cut by \x1fn3\x1f");
  EXPECT_EQ(scene.incident.first.at_fault, "n2");
  EXPECT_TRUE(
      internal::Aftermath(scene.incident).starts_with("1 more violation has the same cause"));
}

TEST(SceneTest, AGapShowsWhereTheStateStood) {
  std::vector<Event> events;
  AppendEntries(events, kRoot, {1, 3000}, true);
  events.push_back(Event::ApplyAfter({1, 2000}, {1, 1000}).From(2));
  const std::vector<Row> rows = ScenesOf(Protocol::kZab, events).at(0).rows;
  const auto stood = std::ranges::find(rows, "zxid 0x1000003e8", &Row::title);
  ASSERT_NE(stood, rows.end());
  EXPECT_TRUE(stood->detail.ends_with("n2\x1f's state stood here"));
  EXPECT_EQ(rows.at(1).title, "997 transactions");
}

TEST(SceneTest, AnAddWithAnUnknownParentHangsFromNothing) {
  const std::vector<Event> events = {Event::Add({1}, kUnknownParent, 7), Event::Add({1}, kRoot, 7),
                                     Event::Commit({1}), Event::Add({2}, kUnknownParent, 8)};
  const Scene scene = ScenesOf(Protocol::kPaxos, events).at(0);
  EXPECT_EQ(Outline(scene), Lines({"0: root", "1 <- 0: ballot 1 (committed, yet skipped) *",
                                   "2: ballot 2 (added) *"}));
  EXPECT_EQ(scene.rows[2].detail, "value 8 · parent unknown");
  EXPECT_EQ(scene.rows[2].later_parent, std::nullopt);
}

TEST(SceneTest, EachSideOfAResetHasItsOwnTree) {
  std::vector<Event> events;
  for (std::uint64_t ballot = 1; ballot <= 5; ++ballot) {
    events.push_back(Event::Add({ballot}, kRoot, 7).InInstance(3));
    if (ballot % 2 == 0) events.push_back(Event::Commit({ballot}, 8).InInstance(3));
    events.push_back(Event::Reset());
  }
  for (const std::size_t look_back_events : {0, 100}) {
    const std::vector<Scene> scenes = ScenesOf(Protocol::kPaxos, events, look_back_events);
    ASSERT_EQ(scenes.size(), 2U);
    EXPECT_EQ(Outline(scenes[0]), Lines({"0: root", "1 <- 0: ballot 2 (committed) *"}));
    EXPECT_EQ(Outline(scenes[1]), Lines({"0: root", "1 <- 0: ballot 4 (committed) *"}));
  }
}

TEST(SceneTest, SaysWhenTheLookBackWasTooShort) {
  const Scene scene = ScenesOf(Protocol::kRaft, LongFork(), 100).at(0);
  EXPECT_EQ(scene.omissions.at(scene.omissions.size() - 2),
            "Some events were no longer at hand when this was drawn.");
  EXPECT_EQ(scene.rows.at(0).detail, "no add among the events kept");
  EXPECT_EQ(Outline(ScenesOf(Protocol::kRaft, LongFork(), 20'000).at(0)),
            Outline(ScenesOf(Protocol::kRaft, LongFork()).at(0)));
}

TEST(SceneTest, DrawingAnIncidentDoesNotStartToKeepItsTree) {
  const std::vector<Event> events = LongFork();
  Checker checker({.protocol = Protocol::kRaft});
  checker.Check(events);
  const Report report = checker.Finish();
  ASSERT_EQ(report.incidents.size(), 1U);

  trees::Album album;
  const auto draw = [&] { return Outline(Draw(album, report, nullptr).at(0)); };
  const Lines witnesses_alone = draw();
  album.Accept(events);
  EXPECT_EQ(draw(), witnesses_alone);

  album.Notice(report.incidents[0].first);
  album.Accept(events);
  EXPECT_NE(draw(), witnesses_alone);
}

TEST(SceneTest, EveryWitnessIsDrawnInASmallTree) {
  std::set<Rule> rules;
  for (const sim::Spec& spec : sim::Catalog()) {
    if (!spec.variant.empty()) continue;
    for (std::uint64_t seed = 0; seed < test::SeedCount(300); ++seed) {
      SCOPED_TRACE(std::string(Name(spec.protocol)) + " seed " + std::to_string(seed));
      const auto events =
          seed % 3 == 0 ? test::DenseHistory(spec.protocol, seed, 12)
                        : test::RandomHistory(spec.protocol, seed, seed % 60 == 7 ? 3000 : 100);
      for (const Scene& scene : ScenesOf(spec.protocol, events, seed % 2 * 40)) {
        rules.insert(scene.incident.first.rule);
        std::size_t witnesses = 0;
        for (std::size_t index = 0; index < scene.rows.size(); ++index) {
          const Row& row = scene.rows[index];
          witnesses += row.witnesses.size();
          ASSERT_NE(row.title, "");
          ASSERT_TRUE(!row.parent || *row.parent < index);
          ASSERT_TRUE(!row.later_parent || *row.later_parent < scene.rows.size());
        }
        ASSERT_EQ(witnesses, scene.incident.first.witnesses.size());
        ASSERT_LE(scene.rows.size(), 64U);
        ASSERT_EQ(DrawRails(scene.rows).strips.size(), scene.rows.size());
      }
    }
  }
  if (test::SeedCount(300) >= 300) {
    rules.erase(Rule::kBrokeLock);  // It seldom begins an incident, and has a test of its own.
    EXPECT_EQ(rules.size(), internal::kRuleCount - 1);
  }
}

TEST(TreeRecordTest, FoldingChangesNoRoundsParentOrStatus) {
  for (std::uint64_t seed = 0; seed < test::SeedCount(10); ++seed) {
    std::mt19937_64 random(seed);
    const Protocol protocol = seed % 2 == 0 ? Protocol::kRaft : Protocol::kHotStuff;
    std::map<Round, Round> parents;
    std::vector<Round> rounds = {kRoot};
    std::vector<Event> events;
    for (Round round = kRoot; rounds.size() < 2000; rounds.push_back(round)) {
      const bool forks = round == kRoot || random() % 200 == 0;
      const Round parent = forks ? rounds[random() % rounds.size()] : round;
      round = protocol == Protocol::kRaft ? Round{round.major + (forks ? 1 : 0), parent.minor + 1}
                                          : Round{round.major + 1, 0};
      parents[round] = parent;
      events.push_back(Event::Add(round, parent, {}));
      if (random() % 300 == 0) events.push_back(Event::Commit(rounds[random() % rounds.size()]));
    }
    std::erase(events, Event::Commit(kRoot));
    for (std::size_t index = 20; index < events.size(); ++index) {
      std::swap(events[index], events[index - random() % 20]);
    }

    TreeRecord record(protocol);
    std::set<Round> trunk;
    for (const Event& event : events) {
      record.Add(event);
      if (event.op != Op::kCommit) continue;
      for (Round round = event.round; round != kRoot; round = parents[round]) trunk.insert(round);
    }
    ASSERT_TRUE(record.folded() && !record.trimmed());
    const Forest forest(record, {});
    Round lowest_cited = kLastRound;
    for (auto entry = parents.rbegin(); entry != parents.rend(); ++entry) {
      const auto [round, parent] = *entry;
      const Node& node = forest.nodes().at(forest.LowerBound(round));
      ASSERT_LE(node.first, round);
      ASSERT_TRUE(node.first != round || forest.nodes().at(node.parent.value()).last == parent);
      ASSERT_EQ(node.on_trunk, trunk.contains(round));
      ASSERT_EQ(node.skipped, lowest_cited < round);
      lowest_cited = std::min(lowest_cited, parent);
    }
  }
}

TEST(TreeRecordTest, StaysBoundedWhenNothingFolds) {
  TreeRecord record(Protocol::kRaft);
  record.Focus(Event::Commit({5000, 5000}));
  for (std::uint64_t term = 1; term <= 20'000; ++term) {
    record.Add(Event::Add({term, term}, {term - 1, term - 1}, term));
    ASSERT_LT(record.segments().size(), 600U);
  }
  EXPECT_TRUE(record.trimmed());
  EXPECT_TRUE(record.segments().contains({4990, 4990}));
  EXPECT_TRUE(record.segments().contains({5010, 5010}));
}

}  // namespace
}  // namespace qtree::picture
