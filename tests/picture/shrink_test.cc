#include "picture/shrink.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <filesystem>
#include <set>
#include <string>
#include <vector>

#include "base/model.h"
#include "core/histories.h"
#include "picture/samples.h"
#include "support/files.h"
#include "support/process.h"
#include "trace/check.h"

namespace qtree::picture {
namespace {

using internal::InstanceOf;
using test::Contains;
using test::RunQtree;

// Deals the events out to `count` files.
std::vector<std::string> Dealt(const test::TempDir& directory, Protocol protocol,
                               const std::vector<Event>& events, std::size_t count) {
  std::vector<std::string> paths;
  for (std::size_t file = 0; file < count; ++file) {
    std::vector<Event> share;
    for (std::size_t index = file; index < events.size(); index += count) {
      share.push_back(events[index]);
    }
    test::WriteTrace(paths.emplace_back(directory.Path(std::to_string(file))), protocol, share);
  }
  return paths;
}

TEST(ShrinkTest, KeepsTheFirstViolationAndInventsNothing) {
  const test::TempDir directory;
  const std::string small = directory.Path("small.jsonl");
  std::set<std::pair<Rule, bool>> kinds;
  for (const Protocol protocol : {Protocol::kPaxos, Protocol::kFastPaxos, Protocol::kTendermint,
                                  Protocol::kRaft, Protocol::kZab}) {
    for (std::uint64_t seed = 0; seed < test::SeedCount(300); ++seed) {
      SCOPED_TRACE(std::string(Name(protocol)) + " seed " + std::to_string(seed));
      const auto events = seed % 2 == 0
                              ? test::DenseHistory(protocol, seed, 4 + seed % 9)
                              : test::RandomHistory(protocol, seed, seed % 40 == 1 ? 3000 : 60);
      const bool has_reset = std::ranges::count(events, Kind::kReset, &Event::kind) > 0;
      const bool knows_parents = std::ranges::count(events, kUnknownParent, &Event::parent) == 0;
      trace::CheckOptions options = {
          .read = {.paths = Dealt(directory, protocol, events, seed % 3 == 0 && !has_reset ? 2 : 1),
                   .memory_bytes = seed % 40 == 1 ? 64U << 10 : 1U << 20},
          .strict = seed % 7 == 0 && knows_parents,
          .partial = seed % 5 == 0};
      const Report whole = trace::CheckTraces(options).report;
      if (whole.violations.empty()) continue;
      const Violation& first = whole.violations.front();
      SCOPED_TRACE(Explain(first));
      kinds.emplace(first.rule, first.proven);

      Shrunk shrunk;
      ASSERT_NO_THROW(shrunk = Shrink(options));
      ASSERT_TRUE(shrunk.comes_first || options.read.paths.size() > 1);
      for (const Witness& kept : shrunk.events) {
        const auto same = [&](const Event& event) {
          const internal::Model model = internal::ModelOf(protocol);
          return event.kind() == kept.event.kind() && event.group == kept.event.group &&
                 InstanceOf(event, model) == InstanceOf(kept.event, model) &&
                 event.value == kept.event.value &&
                 (event.round == kept.event.round || kept.event.round == kRoot);
        };
        const bool is_excuse = kept.event.op == Op::kBase && first.rule == Rule::kLogDiverged;
        ASSERT_TRUE(is_excuse || std::ranges::any_of(events, same));
      }
      WriteShrunk(shrunk, small);
      options.read.paths = {small};
      const Report again = trace::CheckTraces(options).report;
      ASSERT_FALSE(again.violations.empty());
      const Violation& found = again.violations.at(shrunk.comes_first ? 0 : 1);
      ASSERT_EQ(std::tie(found.rule, found.group, found.instance, found.proven),
                std::tie(first.rule, first.group, first.instance, first.proven));
      ASSERT_TRUE(SameViolation(found, first)) << Explain(found);
      // Any absence would have been made by deleting events.
      ASSERT_EQ(std::ranges::count(again.violations, false, &Violation::proven),
                first.proven ? 0 : 1);
    }
  }
  EXPECT_GE(kinds.size(), test::SeedCount(300) >= 300 ? 14U : 1U);
}

TEST(ShrinkTest, KeepsTheRuleOfEveryCase) {
  const test::TempDir directory;
  const std::string small = directory.Path("small.jsonl");
  std::set<Rule> rules;
  for (const auto& entry :
       std::filesystem::directory_iterator(QTREE_SOURCE_DIR "/tests/data/cases")) {
    if (entry.path().extension() != ".jsonl" || entry.path().stem() == "view-zero") continue;
    for (const bool strict : {false, true}) {
      const trace::CheckOptions options = {.read = {.paths = {entry.path()}}, .strict = strict};
      const Report whole = trace::CheckTraces(options).report;
      if (whole.violations.empty()) continue;
      WriteShrunk(Shrink(options), small);
      const Report again =
          trace::CheckTraces({.read = {.paths = {small}}, .strict = strict}).report;
      EXPECT_EQ(again.violations.at(0).message, whole.violations.at(0).message) << entry.path();
      rules.insert(again.violations.at(0).rule);
    }
  }
  EXPECT_EQ(rules.size(), 9U);
}

TEST(ShrinkTest, KeepsQuorumsChangesRepliesAndLocks) {
  const std::string data = QTREE_SOURCE_DIR "/tests/data/";
  for (const char* name : {"joint-needs-both", "second-change-too-soon", "deposed-leader-reads",
                           "answered-then-overwritten"}) {
    const Shrunk shrunk = Shrink({.read = {.paths = {data + "cases-3/" + name + ".jsonl"}}});
    EXPECT_TRUE(shrunk.comes_first) << name;
    EXPECT_TRUE(std::ranges::any_of(shrunk.events, [](const Witness& kept) {
      return kept.event.kind() >= Kind::kQuorum;
    })) << name;
  }
  const std::string locks = R"({"qtree":1,"protocol":"tendermint"}
{"qtree":1,"partial":true}
{"op":"add","round":[1,0],"parent":[0,0],"value":7}
{"op":"commit","round":[1,0]}
{"op":"vote","source":"v0","round":[1,2],"value":7}
{"op":"vote","source":"v0","round":[3,1],"value":8}
{"op":"add","round":[3,0],"parent":[2,0],"value":8}
)";
  const std::string replies = R"({"qtree":1,"protocol":"paxos"}
{"qtree":1,"partial":true}
{"op":"reply","source":"a","instance":9,"began":1,"ended":2}
{"op":"reply","source":"b","instance":4,"began":3,"ended":4}
)";
  for (const std::string& trace : {locks, replies}) {
    EXPECT_EQ(RunQtree({"shrink", "-"}, trace + R"({"op":"reply","instance":4})").out, trace);
  }
}

TEST(ShrinkTest, WarnsIfItLeavesOutWhatClearedAReplica) {
  const std::string cut = R"({"qtree":2,"protocol":"raft"}
{"op":"commit","source":"n1","round":[1,1]}
{"op":"truncate","source":"n2","round":[1,1]}
)";
  const std::string fork = R"({"op":"add","source":"n3","round":[2,1],"parent":0})";
  EXPECT_TRUE(Contains(RunQtree({"shrink", "--partial", "-"}, cut + fork).err, "alone convict"));
  EXPECT_FALSE(Contains(RunQtree({"shrink", "--partial", "-"}, cut).err, "alone convict"));
}

TEST(ShrinkTest, WritesTheWitnessesAsAPartialTrace) {
  const std::string expected = R"({"qtree":1,"protocol":"raft"}
{"qtree":1,"partial":true}
{"op":"add","source":"n2","round":[3,2],"parent":[1,1],"value":101}
{"op":"commit","source":"n1","round":[2,2]}
)";
  const test::Outcome outcome = RunQtree({"shrink", test::OldTermCommitPath()});
  EXPECT_EQ(outcome.exit_code, 0);
  EXPECT_EQ(outcome.out, expected);
  EXPECT_TRUE(Contains(outcome.err, "kept 2 of 11 events, which show skipped-commit")) << outcome;

  const test::TempDir directory;
  const std::string out = directory.Path("small.jsonl");
  EXPECT_EQ(RunQtree({"shrink", "-", "--out", out}, test::ReadFile(test::OldTermCommitPath())).out,
            "");
  EXPECT_EQ(test::ReadFile(out), expected);
}

TEST(ShrinkTest, KeepsWhetherTheGroupIsIndexed) {
  const std::string applies = R"({"op":"apply","source":"a","round":[1,6]}
{"op":"apply","source":"b","round":[2,6]}
)";
  const std::string first = R"({"qtree":1,"protocol":"raft"})"
                            "\n";
  const std::string second = R"({"qtree":2,"protocol":"raft"})"
                             "\n";
  const std::string base = R"({"op":"base","instance":0})"
                           "\n";
  // Only the base has the mark, and it is not kept.
  EXPECT_EQ(RunQtree({"shrink", "-"}, first + applies + second + base).out,
            second +
                R"({"qtree":2,"partial":true})"
                "\n" +
                applies);
  EXPECT_EQ(RunQtree({"shrink", "-"}, first + applies + base).out, first + base + applies);
}

TEST(ShrinkTest, TakesNothingFromTheOtherSideOfAReset) {
  const std::vector<Event> events = {Event::Add({1}, kRoot, 5), Event::Reset(),
                                     Event::Add({1}, kRoot, 7), Event::Commit({1}),
                                     Event::Add({2}, kUnknownParent, 8)};
  const test::TempDir directory;
  const Shrunk shrunk = Shrink({.read = {.paths = Dealt(directory, Protocol::kPaxos, events, 1)}});
  ASSERT_EQ(shrunk.events.size(), 3U);
  EXPECT_EQ(shrunk.events[0].event.value, 7U);
}

TEST(ShrinkTest, KeepsThePathThatPutsAForkOnTheTrunk) {
  std::vector<Event> events;
  test::AppendEntries(events, kRoot, {1, 500}, true);
  test::AppendEntries(events, {1, 500}, {1, 510}, false);
  test::AppendEntries(events, {1, 500}, {2, 503}, false);
  test::AppendEntries(events, {2, 503}, {2, 900}, true);
  events.push_back(Event::Apply({1, 505}));
  const test::TempDir directory;
  const Shrunk shrunk = Shrink({.read = {.paths = Dealt(directory, Protocol::kRaft, events, 1)}});
  EXPECT_EQ(shrunk.violation.rule, Rule::kApplyUncommitted);
  EXPECT_TRUE(shrunk.violation.proven);
  EXPECT_EQ(shrunk.events.size(), 6U);  // Four adds, their commit, and the apply.
}

TEST(ShrinkTest, FindsAWitnessThatTheCheckerHadFolded) {
  std::vector<Event> events;
  test::AppendEntries(events, kRoot, {1, 10'000}, true);
  events.push_back(Event::Add({1, 5}, {1, 3}, 9));
  const test::TempDir directory;
  const Shrunk shrunk = Shrink(
      {.read = {.paths = Dealt(directory, Protocol::kRaft, events, 1), .memory_bytes = 64 << 10}});
  ASSERT_EQ(shrunk.violation.witnesses.at(0).event.position, 0U);
  EXPECT_EQ(shrunk.events.at(0).event.value, 1'000'005U);
}

TEST(ShrinkTest, FindsACommitThatTheCheckerHadForgotten) {
  std::vector<Event> events;
  for (std::uint64_t instance = 1; instance <= 3000; ++instance) {
    events.push_back(Event::Add({instance}, kRoot, 7).InInstance(instance));
    events.push_back(Event::Commit({instance}).InInstance(instance));
  }
  events.push_back(Event::Add({5000}, kRoot, 8).InInstance(100));
  const test::TempDir directory;
  const Shrunk shrunk =
      Shrink({.read = {.paths = Dealt(directory, Protocol::kMultiPaxos, events, 1),
                       .memory_bytes = 128 << 10}});
  ASSERT_EQ(shrunk.violation.witnesses.size(), 1U);
  ASSERT_EQ(shrunk.events.size(), 2U);
  EXPECT_EQ(shrunk.events[0].event.round, Round{100});
}

// Two files can list a wrong-value before the skipped commit that it implies.
TEST(ShrinkTest, PutsTheViolationFirstOrSaysThatItCannot) {
  const test::TempDir directory;
  const auto shrink = [&](Event::Value first, Event::Value second) {
    const Event filler = Event::Base().InGroup(9);
    test::WriteTrace(directory.Path("a"), Protocol::kPaxos,
                     std::vector{Event::Add({1}, kRoot, 7), Event::Add({2}, kRoot, 8), filler,
                                 Event::Commit({1}, first)});
    test::WriteTrace(directory.Path("b"), Protocol::kPaxos,
                     std::vector{Event::Commit({2}, second)});
    return Shrink({.read = {.paths = {directory.Path("a"), directory.Path("b")}}});
  };
  const Shrunk with_values = shrink(7, 8);
  ASSERT_EQ(with_values.violation.rule, Rule::kWrongValue);
  EXPECT_TRUE(with_values.comes_first);
  EXPECT_FALSE(shrink({}, {}).comes_first);
}

TEST(ShrinkTest, LeavesFilesAloneWhenItFails) {
  const test::TempDir directory;
  const std::string old = directory.Write("old.jsonl", test::ReadFile(test::OldTermCommitPath()));
  const test::Outcome safe = RunQtree({"shrink", test::CasePath("paper-example"), "--out", old});
  EXPECT_EQ(safe.exit_code, 2);
  EXPECT_TRUE(Contains(safe.err, "nothing to shrink: the trace is safe")) << safe;
  EXPECT_EQ(RunQtree({"shrink", "--partial", test::CasePath("add-never-came")}).exit_code, 2);
  EXPECT_TRUE(Contains(RunQtree({"shrink", old, "--out", old}).err, "would overwrite the input"));
  EXPECT_EQ(test::ReadFile(old), test::ReadFile(test::OldTermCommitPath()));
}

}  // namespace
}  // namespace qtree::picture
