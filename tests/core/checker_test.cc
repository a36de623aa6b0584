// What the reference does not speak of: reports, counters and the sequential tree.

#include <chrono>
#include <map>
#include <set>
#include <stdexcept>
#include <string>
#include <vector>

#include "core/harness.h"
#include "core/histories.h"

namespace qtree::test {
namespace {

using std::chrono::seconds;

TEST(Checker, ExplainsASkippedCommit) {
  Checker checker({.protocol = Protocol::kRaft});
  checker.Check(Event::Add({3, 2}, {1, 1}, 7).From(checker.Source("n2")).At(4));
  checker.Check(Event::Commit({2, 2}).From(checker.Source("n1")).At(5));
  const Report report = checker.Finish();
  ASSERT_EQ(report.violations.size(), 1);
  EXPECT_EQ(report.violations[0].position, 5);
  EXPECT_EQ(Explain(report.violations[0],
                    [](std::uint64_t line) { return "run.jsonl:" + std::to_string(line); }),
            "VIOLATED  skipped-commit  (raft, group 0)\n"
            "  A fork: two histories conflict. No culprit is known. Witnesses: n1, n2.\n"
            "  n1 committed term 2 index 2   run.jsonl:5\n"
            "  n2 appended term 3 index 2 after term 1 index 1, so its log lacks that entry   "
            "run.jsonl:4\n"
            "  A leader of a later term does not hold a committed entry, and can overwrite it.\n"
            "  Usual causes: an old-term entry committed by counting copies; a lost disk; a "
            "miscounted quorum; a change of voters whose quorums do not overlap.\n");
}

TEST(Checker, NamesCannotSteerATerminal) {
  Checker checker({.protocol = Protocol::kPaxos});
  checker.Check(Event::Add({1}, {1}, 0).From(checker.Source("é\x1b[2J\n\xc2\x9b")));
  EXPECT_TRUE(checker.Finish().violations.at(0).message.starts_with("é\\x1b[2J\\x0a\\u009b "));
}

TEST(Checker, NamesAreBounded) {
  Checker checker({.memory_bytes = 0});
  const SourceId first = checker.Source("0");
  const auto name_many = [&] {
    for (int name = 0; name < 1000; ++name) checker.Source(std::to_string(name));
  };
  EXPECT_THROW(name_many(), std::length_error);
  EXPECT_EQ(checker.Source("0"), first);
}

TEST(Checker, AnInvalidEventIsCountedAndNeverAlarms) {
  Event unknown_op = Event::Commit({1, 1});
  unknown_op.op = static_cast<Op>(7);
  for (const Event& invalid : {Event::Add(kRoot, kRoot, 1), Event::Commit(kRoot), unknown_op,
                               Event::Lead({1}), Event::Add({1, 1}, kRoot, 1).InInstance(1)}) {
    const Event events[] = {invalid, Event::Commit({1, 1})};
    const Report report = CheckAll(events, {.protocol = Protocol::kRaft, .complete = true});
    EXPECT_EQ(report.verdict, Verdict::kInconclusive);
    EXPECT_EQ(report.counters.invalid, 1);
    EXPECT_NE(report.first_invalid, "");
  }
}

TEST(Checker, AnInvalidAckIsNoticedAmongValidOnes) {
  const Event ack = Event::Ack({1, 2}, 1).From(1);
  Event lifeless = ack;
  lifeless.has_value = false;
  for (const Event& invalid : {lifeless, ack.From(0), ack.InInstance(1)}) {
    std::vector<Event> events;
    for (std::uint64_t index = 1; index <= 20; ++index) {
      events.insert(events.end(), {Event::Add({1, index}, {index == 1 ? 0U : 1U, index - 1}, 7),
                                   Event::Commit({1, index}), Event::Ack({1, index}, 1).From(1)});
    }
    events.push_back(invalid);
    const Report report = CheckAll(events, {.protocol = Protocol::kRaft});
    EXPECT_EQ(report.counters.invalid, 1);
    EXPECT_EQ(report.coverage.events_by_kind.at(Kind::kAck), 20);
  }
}

TEST(Checker, ALossRulesOutSafeAndAbsences) {
  for (const Event& event : {Event::Add({1}, kRoot, 1), Event::Commit({1})}) {
    Checker checker({.complete = true});
    checker.Check(event);
    checker.NoteLost(UINT64_MAX);
    checker.NoteLost(1);
    EXPECT_EQ(checker.Finish().verdict, Verdict::kInconclusive);
  }
}

TEST(Checker, ARepeatedViolationIsReportedOnce) {
  const Event events[] = {Event::Add({1}, kRoot, 1), Event::Add({1}, kRoot, 2).From(1),
                          Event::Add({1}, kRoot, 2).From(2)};
  EXPECT_EQ(CheckAll(events, {}).counters.violations, 1);
}

TEST(Checker, OneBrokenTreeDoesNotCrowdOutAnother) {
  Checker checker({.max_violations = 3});
  for (std::uint64_t value = 0; value < 100; ++value) checker.Check(Event::Add({1}, kRoot, value));
  checker.Check(Event::Add({1}, {1}, 0).InInstance(9));
  const Report report = checker.Finish();
  EXPECT_EQ(report.counters.violations, 100);
  EXPECT_EQ(report.counters.violations_by_rule.at(Rule::kDuplicateRound), 99);
  ASSERT_EQ(report.violations.size(), 3);
  EXPECT_EQ(report.violations.back().instance, 9);
}

TEST(Checker, KnowsTheAgeOfTheOldestObligation) {
  for (const Protocol protocol : kModels) {
    Checker checker({.protocol = protocol});
    checker.SetTime(seconds(100));
    checker.Check(SteadyCommit(protocol, 1));
    checker.SetTime(seconds(103));
    checker.Check(SteadyCommit(protocol, 2));
    checker.SetTime(seconds(110));
    EXPECT_EQ(checker.counters().unresolved, 2);
    EXPECT_EQ(checker.counters().oldest_unresolved_seconds, 10);
    checker.Check(SteadyAdd(protocol, 1));
    EXPECT_EQ(checker.counters().oldest_unresolved_seconds, 7);
    checker.Check(Event::Base().InInstance(SteadyAdd(protocol, 2).instance));
    EXPECT_EQ(checker.counters().unresolved, 0);
    EXPECT_EQ(checker.counters().oldest_unresolved_seconds, 0);
  }
}

TEST(Checker, NamesTheReplicaAtFaultOnlyWhereTheEventsShowIt) {
  const auto at_fault = [](std::vector<Event> events) {
    events.insert(events.begin(),
                  {Event::Add({1, 1}, kRoot, 7).From(1).Indexed(), Event::Commit({1, 1}).From(1)});
    return CheckAll(events, {.protocol = Protocol::kRaft, .complete = true})
        .violations.at(0)
        .at_fault;
  };
  EXPECT_EQ(at_fault({Event::Truncate({1, 1}).From(2)}), "2");
  EXPECT_EQ(at_fault({Event::Restart(kRoot, 2).From(3), Event::Ack({1, 1}, 1).From(3)}), "3");
  EXPECT_EQ(at_fault({Event::Vote({2}, 1).From(4), Event::Vote({2}, 2).From(4)}), "4");
  EXPECT_EQ(at_fault({Event::ApplyAfter({1, 1}, {1, 1}).From(5)}), "5");
  EXPECT_EQ(at_fault({Event::Add({2, 1}, kRoot, 8).From(2)}), "");
  EXPECT_EQ(at_fault({Event::Apply({1, 2}).From(2)}), "");
}

TEST(Checker, CoverageCountsEachValidEventOnce) {
  for (const Protocol protocol : kRuleSets) {
    for (std::uint64_t seed = 0; seed < Scaled(30); ++seed) {
      std::vector<Event> events = RandomHistory(protocol, seed, 300);
      std::map<Kind, std::uint64_t> by_kind;
      std::set<SourceId> sources;
      std::set<std::uint64_t> groups;
      for (Event& event : events) {
        if (seed % 2 == 0) event = event.From(event.source * 1000);
        ++by_kind[event.kind()];
        if (event.source != 0) sources.insert(SourceId{event.source});
        groups.insert(event.group);
      }
      events.push_back(Event::Commit(kRoot).From(77).InGroup(77));
      Monitor monitor(
          {.protocol = protocol, .workers = 1 + seed % 3, .queue_capacity_events = 256});
      monitor.NewProducer().Emit(events);
      const Coverage coverage = monitor.Finish().coverage;
      ASSERT_EQ(coverage.events_by_kind, by_kind) << Name(protocol) << " " << seed;
      ASSERT_EQ(coverage.sources, sources.size());
      ASSERT_EQ(coverage.groups, groups.size());
    }
  }
}

TEST(Checker, ListsTheTenOldestEventsThatWait) {
  for (const Protocol protocol : kModels) {
    Checker checker({.protocol = protocol});
    for (std::uint64_t line = 1; line <= 30; ++line) {
      checker.Check(SteadyCommit(protocol, 100 - line).InGroup(line % 3).At(line));
    }
    checker.Check(SteadyAdd(protocol, 99).InGroup(1).At(31));
    const Report report = checker.Finish();
    ASSERT_EQ(report.waiting.size(), 10);
    EXPECT_EQ(report.waiting.front().witness.event, SteadyCommit(protocol, 98).InGroup(2).At(2));
    EXPECT_EQ(report.waiting.back().witness.event, SteadyCommit(protocol, 89).InGroup(2).At(11));
    EXPECT_EQ(report.waiting.front().needs,
              protocol == Protocol::kRaft
                  ? "the add of term 2 index 98, or a base"
                  : "the add of ballot 2.1 in instance 98, or a base (ballots are shown plus 1)");
  }
}

TEST(Checker, SaysWhyAVerdictMeansLessThanItSeems) {
  using Kinds = std::set<std::string>;
  const auto notices = [](const std::vector<Event>& events) {
    Kinds kinds;
    for (const Notice& notice : CheckAll(events, {.protocol = Protocol::kRaft}).notices) {
      kinds.insert(notice.kind);
    }
    return kinds;
  };
  const Event add = Event::Add({1, 1}, kRoot, 7).From(1);
  const Event commit = Event::Commit({1, 1}).From(2);
  EXPECT_EQ(notices({add, commit}), Kinds());
  EXPECT_EQ(notices({add, add.From(2)}), Kinds({"no-commits"}));
  EXPECT_EQ(notices({add, commit.From(1)}), Kinds({"one-source"}));
  EXPECT_EQ(notices({Event::Commit({1, 1}, 7).From(1), commit}), Kinds({"no-adds"}));
  // A life is no value.
  EXPECT_EQ(notices({Event::Add({1, 1}, kRoot, {}), commit, Event::Ack({1, 1}, 1).From(1)}),
            Kinds({"no-values"}));
}

bool SaysOneSource(Protocol protocol, const std::vector<Event>& events) {
  const Report report = CheckAll(events, {.protocol = protocol});
  return std::ranges::count(report.notices, "one-source", &Notice::kind) != 0;
}

TEST(Checker, SaysWhenNoGroupHasTwoReplicas) {
  for (const Protocol protocol : {Protocol::kRaft, Protocol::kMultiPaxos}) {
    for (const std::uint64_t turn : {1, 500}) {  // The entries that a group reports in a row.
      std::vector<Event> events;
      for (std::uint64_t first = 1; first <= 1000; first += turn) {
        for (const SourceId group : {1, 2, 3}) {
          for (std::uint64_t index = first; index < first + turn; ++index) {
            events.push_back(SteadyAdd(protocol, index).InGroup(group).From(group));
            events.push_back(SteadyCommit(protocol, index).InGroup(group).From(group));
          }
        }
      }
      EXPECT_TRUE(SaysOneSource(protocol, events));
      for (std::size_t place = 0; place < events.size(); place += 601) {
        std::vector<Event> met = events;
        met[place].source = 4;
        EXPECT_FALSE(SaysOneSource(protocol, met)) << Name(protocol) << place;
        met[place].source = 0;
        EXPECT_TRUE(SaysOneSource(protocol, met)) << Name(protocol) << place;
      }
    }
  }
}

TEST(Checker, AReplicaThatJoinsALongRunIsAPeerOnceItReportsHistory) {
  constexpr Protocol kRaft = Protocol::kRaft;
  std::vector<Event> events;
  for (std::uint64_t index = 1; index <= 40'000; ++index) {
    events.push_back(SteadyAdd(kRaft, index).From(1));
    events.push_back(SteadyCommit(kRaft, index).From(1));
  }
  for (const Event& event : {Event::Base({1, 1}), Event::Lead({2}), Event::Vote({2}, 2)}) {
    events.push_back(event.From(2));
  }
  EXPECT_TRUE(SaysOneSource(kRaft, events));
  events.push_back(SteadyApply(kRaft, 40'000).From(2));
  EXPECT_FALSE(SaysOneSource(kRaft, events));
}

TEST(SequentialTree, FollowsThePapersExample) {
  QTree tree(Protocol::kPaxos);
  ASSERT_TRUE(tree.Add({1}, 10, kRoot));
  EXPECT_EQ(tree.Find({1})->status, QTree::Status::kAdded);
  ASSERT_TRUE(tree.Add({3}, 20, kRoot));
  EXPECT_EQ(tree.Find({1})->status, QTree::Status::kGhost);
  ASSERT_TRUE(tree.Add({2}, 10, {1}));
  EXPECT_EQ(tree.Find({2})->status, QTree::Status::kGhost);
  EXPECT_FALSE(tree.Commit({2}));
  ASSERT_TRUE(tree.Commit({3}));
  EXPECT_EQ(tree.Find({3})->status, QTree::Status::kCommitted);
  EXPECT_EQ(tree.Trunk(), (std::vector<Round>{kRoot, {3}}));
  EXPECT_FALSE(tree.Find({4}).has_value());
}

TEST(SequentialTree, RefusesToSkipAnOlderCommit) {
  QTree tree(Protocol::kPaxos);
  ASSERT_TRUE(tree.Add({1}, 10, kRoot) && tree.Commit({1}));
  ASSERT_TRUE(tree.Add({3}, 10, {1}) && tree.Commit({3}));
  EXPECT_FALSE(tree.Add({2}, 10, kRoot));
  EXPECT_EQ(tree.Find({1})->status, QTree::Status::kCommitted);
}

}  // namespace
}  // namespace qtree::test
