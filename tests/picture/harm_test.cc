// What an incident says of divergence, and of a fork's branches, is true of the events.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <random>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "base/wire.h"
#include "picture/page.h"
#include "picture/samples.h"
#include "picture/scenes.h"
#include "sim/catalog.h"
#include "sim/cluster.h"
#include "support/files.h"
#include "support/process.h"

namespace qtree::picture {
namespace {

using test::AppendEntries;
using testing::HasSubstr;

constexpr std::string_view kYes = "Replicas have already diverged";
constexpr std::string_view kNotSeen = "No divergence was seen";
constexpr std::string_view kUnknown = "Divergence is unknown";

std::string_view AnswerOf(const Scene& scene) {
  return internal::DivergenceHeadline(scene.incident);
}

std::string HarmIn(Protocol protocol, const std::vector<Event>& events, std::size_t look_back = 0) {
  return internal::HarmText(ScenesOf(protocol, events, look_back).at(0).incident, {});
}

// n1 and n2 apply the first entry of term 1 that n3, who leads term 2, lacks.
std::vector<Event> SplitCluster() {
  return {Event::Add({1, 1}, kRoot, 1).From(1),   Event::Commit({1, 1}).From(1),
          Event::Apply({1, 1}, 1).From(4),        Event::Add({1, 2}, {1, 1}, 2).From(1),
          Event::Add({1, 3}, {1, 2}, 3).From(1),  Event::Commit({1, 3}).From(1),
          Event::Apply({1, 2}, 2).From(1),        Event::Apply({1, 2}, 2).From(2),
          Event::Add({2, 2}, {1, 1}, 20).From(3), Event::Commit({2, 2}).From(3),
          Event::Apply({2, 2}, 20).From(3)};
}

TEST(DivergenceTest, NeedsAppliesThatConflict) {
  std::vector<Event> events = {Event::Add({1}, kRoot, 7), Event::Commit({1}),
                               Event::Add({2}, kRoot, 8), Event::Add({3}, {2}, 9),
                               Event::Commit({3})};
  const auto scene = [&] { return ScenesOf(Protocol::kHotStuff, events).at(0); };
  EXPECT_EQ(AnswerOf(scene()), kUnknown);
  // Every replica may have jumped from one branch to the other.
  events.insert(events.end(), {Event::Apply({1}), Event::Apply({3})});
  EXPECT_EQ(AnswerOf(scene()), kNotSeen);
  events.push_back(Event::Apply({2}));
  EXPECT_EQ(AnswerOf(scene()), kYes);
  EXPECT_EQ(scene().incident.divergence.at(0).event.round, Round{1});
  EXPECT_EQ(scene().incident.divergence.at(1).event.round, Round{2});
}

TEST(DivergenceTest, FollowsFromStatesThatDiffer) {
  const std::vector<Event> events = {Event::State(kRoot, 1), Event::State(kRoot, 2)};
  const Scene scene = ScenesOf(Protocol::kPaxos, events).at(0);
  EXPECT_EQ(AnswerOf(scene), kYes);
  EXPECT_EQ(scene.rows.at(1).title, "outcome");
}

TEST(DivergenceTest, TakesASnapshotsValueForAState) {
  std::vector<Event> events = {Event::Add({1, 1}, kRoot, 7), Event::Commit({1, 1}, 8),
                               Event::Apply({1, 1}, 7).From(1), Event::Snapshot({1, 1}, 9).From(2)};
  EXPECT_EQ(AnswerOf(ScenesOf(Protocol::kRaft, events).at(0)), kNotSeen);
  events.push_back(Event::State({1, 1}, 10).From(1));
  EXPECT_EQ(AnswerOf(ScenesOf(Protocol::kRaft, events).at(0)), kYes);
}

TEST(DivergenceTest, ACountThatStartsAgainIsNoIndex) {
  const std::vector<Event> events = {Event::Add({1, 1}, kRoot, 7), Event::Add({2, 1}, {1, 1}, 7),
                                     Event::Commit({2, 1}, 8), Event::Apply({1, 1}).From(1),
                                     Event::Apply({2, 1}).From(2)};
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kZab}) {
    EXPECT_EQ(AnswerOf(ScenesOf(protocol, events).at(0)), kNotSeen);
  }
}

TEST(DivergenceTest, FollowsFromAppliesThatNoLogHolds) {
  const std::vector<Event> events = {Event::Base().Indexed(), Event::Apply({1, 6}).From(1),
                                     Event::Apply({2, 5}).From(2)};
  EXPECT_EQ(AnswerOf(ScenesOf(Protocol::kRaft, events).at(0)), kYes);
}

TEST(DivergenceTest, OutlastsFolding) {
  std::vector<Event> events;
  AppendEntries(events, kRoot, {1, 2000}, true);
  AppendEntries(events, {1, 1000}, {2, 3000}, true);
  const Scene scene = ScenesOf(Protocol::kRaft, events).at(0);
  EXPECT_EQ(scene.incident.divergence.at(0).event.round, (Round{1, 1001}));
  EXPECT_EQ(scene.incident.divergence.at(1).event.round, (Round{2, 1001}));
}

TEST(DivergenceTest, IsClaimedOnlyWhereSimulatedReplicasDiverged) {
  int claimed = 0;
  int flagged_only = 0;
  for (const sim::Spec& spec : sim::Catalog()) {
    for (const sim::Bug* bug : spec.bugs) {
      for (std::uint64_t seed = 1; seed <= test::SeedCount(3); ++seed) {
        const sim::Execution execution = sim::Simulate(
            {.protocol = spec.protocol, .bug = bug, .seed = seed, .variant = spec.variant});
        const std::vector<Scene> scenes = ScenesOf(spec.protocol, execution.events);
        const bool claims =
            std::ranges::any_of(scenes, [](const Scene& scene) { return AnswerOf(scene) == kYes; });
        EXPECT_TRUE(!claims || execution.divergence)
            << Name(spec.protocol) << " " << bug->name << " seed " << seed;
        claimed += claims ? 1 : 0;
        flagged_only += !scenes.empty() && !execution.divergence ? 1 : 0;
      }
    }
  }
  EXPECT_GT(claimed, 0);
  EXPECT_GT(flagged_only, 0);
}

TEST(DivergenceTest, IsNotOneCommandUnderTwoTerms) {
  const std::vector<Event> events = {Event::Add({1, 1}, kRoot, 7).Indexed(),
                                     Event::Add({2, 1}, kRoot, 7), Event::Apply({1, 1}, 7).From(1),
                                     Event::Apply({2, 1}, 7).From(2)};
  EXPECT_EQ(AnswerOf(ScenesOf(Protocol::kRaft, events).at(0)), kNotSeen);
}

TEST(DivergenceTest, IsTwoAppliesThatDifferThoughTheRuleCitesTheAdd) {
  std::vector<Event> events = {Event::Add({1, 1}, kRoot, 7), Event::Commit({1, 1}),
                               Event::Apply({1, 1}, 8).From(1), Event::Apply({1, 1}, 8).From(2)};
  EXPECT_EQ(AnswerOf(ScenesOf(Protocol::kRaft, events).at(0)), kNotSeen);
  events.push_back(Event::Apply({1, 1}, 7).From(3));
  EXPECT_EQ(AnswerOf(ScenesOf(Protocol::kRaft, events).at(0)), kYes);
}

TEST(DivergenceTest, ALibraryReportsWhatTheRulesSawOfIt) {
  Checker checker({.protocol = Protocol::kRaft});
  checker.Check(std::vector{Event::Add({2, 1}, kRoot, 8), Event::Commit({1, 1})});
  EXPECT_THAT(ReportAsJson(checker.Current()), HasSubstr(R"("diverged":null)"));
  checker.Check(std::vector{Event::State({2, 1}, 5), Event::State({2, 1}, 6)});
  const Report report = checker.Finish();
  ASSERT_EQ(report.incidents.size(), 1U);
  EXPECT_EQ(report.incidents[0].divergence.at(1).event.value, 6U);
  EXPECT_THAT(Explain(report.incidents[0]), HasSubstr("The branches are not known."));
}

TEST(DivergenceTest, ALaterForkInAFoldedTreeHasItsOwnEvidence) {
  std::vector<Event> events = SplitCluster();
  AppendEntries(events, {2, 2}, {2, 2000}, true);
  AppendEntries(events, {2, 1000}, {3, 1005}, true);
  const std::vector<Scene> scenes = ScenesOf(Protocol::kRaft, events, 10'000);
  ASSERT_EQ(scenes.size(), 2U);
  EXPECT_EQ(scenes[0].incident.divergence.at(1).event.round, (Round{2, 2}));
  EXPECT_EQ(scenes[1].incident.divergence.at(1).event.round, (Round{3, 1001}));
  EXPECT_EQ(scenes[1].fork.parting, "The branches part after term 2 index 1000.");
}

TEST(BranchesTest, SayWhereTheyPartWhoIsOnEachAndWhatEachLoses) {
  EXPECT_EQ(HarmIn(Protocol::kRaft, SplitCluster()),
            R"(  Replicas have already diverged. They executed entries that no one history holds.
    n1 applied term 1 index 2 with value 2
    n3 applied term 2 index 2 with value 20
  The branches part after term 1 index 1.
    Branch A. It begins with term 1 index 2, and has 2 committed entries, up to term 1 index 3.
      Last seen on it: n1, n2. Applied by: n1, n2. Keeping it loses 1 committed entry.
    Branch B. It begins with term 2 index 2, and has 1 committed entry, up to term 2 index 2.
      Last seen on it: n3. Applied by: n3. Keeping it loses 2 committed entries.
    Not placed on a branch: n4.
)");
}

TEST(BranchesTest, AReplicaThatChangesSidesHasStillAppliedTheFirst) {
  std::vector<Event> events = SplitCluster();
  events.push_back(Event::Add({2, 2}, {1, 1}, 20).From(2));
  EXPECT_THAT(HarmIn(Protocol::kRaft, events),
              testing::AllOf(HasSubstr("Last seen on it: n1. Applied by: n1, n2."),
                             HasSubstr("Last seen on it: n2, n3. Applied by: n3.")));
}

TEST(BranchesTest, CountEntriesAndNotTheirByteOffsets) {
  EXPECT_THAT(
      HarmIn(Protocol::kRaft, {Event::Add({1, 100}, kRoot, 1), Event::Add({1, 250}, {1, 100}, 2),
                               Event::Add({1, 900}, {1, 250}, 3), Event::Commit({1, 900}),
                               Event::Add({2, 300}, {1, 100}, 4)}),
      HasSubstr("Keeping it loses 2 committed entries."));
}

TEST(BranchesTest, SayWhatTheyCannotKnow) {
  std::vector<Event> events = SplitCluster();
  EXPECT_THAT(HarmIn(Protocol::kRaft, events, 8), HasSubstr("loses at least 2 committed entries"));
  events.erase(events.begin() + 3);
  const std::string harm = HarmIn(Protocol::kRaft, events);
  EXPECT_THAT(harm, HasSubstr("The branches are not known. The events at hand do not show"));
  EXPECT_THAT(harm, testing::Not(HasSubstr("Keeping")));
}

TEST(BranchesTest, WarnOfCommitsThatTheyCannotPlace) {
  std::vector<Event> events = SplitCluster();
  events.push_back(Event::Commit({2, 900}).From(3));
  EXPECT_THAT(HarmIn(Protocol::kRaft, events), HasSubstr("do not choose by these counts"));
}

TEST(BranchesTest, OfADecreeAreItsValues) {
  const std::string harm =
      HarmIn(Protocol::kPaxos, {Event::Add({1}, kRoot, 7).From(1), Event::Commit({1}).From(1),
                                Event::Apply(kRoot, 7).From(2), Event::Add({2}, kRoot, 8).From(3)});
  EXPECT_THAT(harm, HasSubstr("The branches part at instance 0, which has a different value"));
  EXPECT_THAT(harm, HasSubstr("value 7, committed in ballot 1.\n      Last seen on it: n1, n2."));
  EXPECT_THAT(harm,
              HasSubstr("n3. Applied by: no replica that is known. Keeping it loses at least 1"));
}

// A tree with long runs, ghosts and forks, and what a walk along its parents says of it.
struct RandomLog {
  RandomLog(Protocol protocol, std::uint64_t seed) {
    std::mt19937_64 random(seed);
    std::vector<Round> rounds = {kRoot};
    for (Round round = kRoot; rounds.size() < 900; rounds.push_back(round)) {
      const bool forks = round == kRoot || random() % 250 == 0;
      const Round parent = forks ? rounds[rounds.size() - 1 - random() % rounds.size() / 2] : round;
      round = protocol == Protocol::kRaft ? Round{round.major + (forks ? 1 : 0), parent.minor + 1}
                                          : Round{round.major + 1, 0};
      parents[round] = parent;
      events.push_back(Event::Add(round, parent, {}));
      if (random() % 40 != 0) continue;
      events.push_back(Event::Commit(round));
      for (Round up = round; up != kRoot && trunk.insert(up).second;) up = parents[up];
    }
    for (std::size_t index = 20; index < events.size(); ++index) {
      std::swap(events[index], events[index - random() % 20]);
    }
  }

  [[nodiscard]] bool Descends(Round round, Round ancestor) const {
    while (round > ancestor) round = parents.at(round);
    return round == ancestor;
  }

  std::map<Round, Round> parents;
  std::set<Round> trunk;
  std::vector<Event> events;
};

TEST(BranchesTest, AFigureIsExactOrElseALowerBound) {
  std::map<bool, int> seen_by_exactness;
  // Fewer would not show both.
  for (std::uint64_t seed = 0; seed < std::max<std::uint64_t>(test::SeedCount(6), 6); ++seed) {
    SCOPED_TRACE(seed);
    const Protocol protocol = seed % 2 == 0 ? Protocol::kRaft : Protocol::kHotStuff;
    const RandomLog log(protocol, seed);
    for (const Scene& scene : ScenesOf(protocol, log.events, seed % 3 * 400)) {
      const internal::Harm& harm = internal::HarmOf(scene.incident);
      const bool is_exact = harm.branches_doubt.empty();
      for (const internal::Branch& branch : harm.branches) {
        ASSERT_TRUE(log.Descends(branch.first, harm.parting));
        std::uint64_t kept = 0;
        std::uint64_t lost = 0;
        for (const Round round : log.trunk) {
          if (round == harm.parting || !log.Descends(round, harm.parting)) continue;
          ++(log.Descends(round, branch.first) || log.Descends(branch.first, round) ? kept : lost);
        }
        ASSERT_TRUE(is_exact ? branch.committed == kept : branch.committed <= kept);
        ASSERT_TRUE(is_exact ? branch.keeping_loses == lost : branch.keeping_loses <= lost);
        ++seen_by_exactness[is_exact];
      }
    }
  }
  EXPECT_EQ(seen_by_exactness.size(), 2U);
}

TEST(BranchesTest, CheckGivesThemForAFileAndAPipeAlike) {
  const std::string path = QTREE_SOURCE_DIR "/tests/data/libraries/nuraft-old-term-commit.jsonl";
  for (const std::string& input : {path, std::string("-")}) {
    const std::string json =
        test::RunQtree({"check", "--format", "json", input}, test::ReadFile(path)).out;
    EXPECT_THAT(json, HasSubstr(R"("diverged":true,"divergence":[{"op":"apply","source":"n1",)"
                                R"("round":[1,2],"value":2284445657)"));
    EXPECT_THAT(json, HasSubstr(R"("fork":{"parts_after":[0,0],"exact":true,"branches":[)"
                                R"({"name":"A","first":[1,1],"last_commit":[1,2],"value":null,)"
                                R"("committed":2,"keeping_loses":21,"replicas":[],)"
                                R"("applied_by":["n1","n2"]},{"name":"B","first":[2,1],)"));
  }
}

class AlbumTest : public testing::Test {
 protected:
  void Feed(std::vector<Event> events) {
    for (Event& event : events) event = event.At(++position_);
    album_.Accept(events);
    checker_.Check(events);
  }
  std::string Drawn(const trees::Album& album) {
    return RenderHtml({.scenes = Draw(album, checker_.Current(), nullptr)});
  }

  trees::Album album_{100, trees::Album::Keep::kNewest};
  Checker checker_{{.protocol = Protocol::kRaft,
                    .on_violation = [this](const Violation& found) { album_.Notice(found); },
                    .max_violations = 0}};
  std::uint64_t position_ = 0;
};

TEST_F(AlbumTest, TheTreesOfVersion1StillDrawTheSame) {
  Feed(SplitCluster());
  const std::string stored = test::ReadFile(QTREE_SOURCE_DIR "/tests/picture/samples/trees-1");
  trees::Album later;
  later.Recall(stored, Protocol::kRaft);
  EXPECT_EQ(Drawn(later), Drawn(album_));
  EXPECT_NE(Drawn(trees::Album()), Drawn(album_));
  for (std::size_t size = 0; size < stored.size(); ++size) {
    EXPECT_THROW(later.Recall(stored.substr(0, size), Protocol::kRaft), wire::Damaged);
  }
}

TEST_F(AlbumTest, TheOldestTreeGivesWayToTheNewest) {
  for (std::uint64_t group = 0; group <= trees::Album::kMaxViolations; ++group) {
    std::vector<Event> events = SplitCluster();
    for (Event& event : events) event.group = group;
    Feed(events);
  }
  Feed(std::vector(100, Event::Base().InGroup(999)));
  Report report = checker_.Current();
  report.incidents = {report.incidents.front(), report.incidents.back()};
  const std::vector<Scene> scenes = Draw(album_, report, nullptr);
  EXPECT_EQ(AnswerOf(scenes.at(0)), kUnknown);
  EXPECT_EQ(AnswerOf(scenes.at(1)), kYes);
}

TEST_F(AlbumTest, BeyondItsAllowanceItsFiguresAreLowerBounds) {
  Feed(SplitCluster());
  EXPECT_THAT(Drawn(album_), HasSubstr("Keeping it loses 1 committed entry."));
  album_.Allow(0, 0);
  Feed({Event::Add({2, 3}, {2, 2}, 30), Event::Commit({2, 3})});
  EXPECT_THAT(Drawn(album_), HasSubstr("Keeping it loses at least 1 committed entry."));
}

}  // namespace
}  // namespace qtree::picture
