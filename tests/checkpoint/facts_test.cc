// Each kind of fact that version 1 stored still has its effect. Release 1.0 wrote these samples.
// A comment gives what the source "a" had reported in a group.

#include <gtest/gtest.h>

#include <algorithm>
#include <filesystem>
#include <string>
#include <vector>

#include "checkpoint/checkpoint.h"
#include "support/files.h"

namespace qtree::test {
namespace {

class StoredFacts : public testing::TestWithParam<std::size_t> {
 protected:
  static constexpr std::uint64_t kStoredValue = 7;

  void Open(const std::string& sample, Protocol protocol) {
    sample_ = sample;
    protocol_ = protocol;
    std::filesystem::copy(QTREE_SOURCE_DIR "/tests/checkpoint/samples/" + sample, copy_.path());
    stored_ = After(0, {});
  }

  // Restores afresh, and goes on with events of `group`. They are from "a", unless they say "b".
  Report After(std::uint64_t group, std::vector<Event> events, bool complete = false) const {
    const auto engine = internal::Engine::Create(
        {.protocol = protocol_, .complete = complete, .workers = GetParam()});
    const auto fail = [](const std::string& warning) { ADD_FAILURE() << warning; };
    checkpoint::Checkpoint({copy_.path(), {"shm:sample-" + sample_, protocol_}, fail})
        .Restore(*engine);
    EXPECT_EQ(engine->collector().Source("b"), kB);
    for (Event& event : events) event = event.InGroup(group).From(event.source == kB ? kB : kA);
    engine->Check(events);
    return engine->Finish();
  }

  testing::AssertionResult Proves(Rule rule, std::uint64_t group,
                                  const std::vector<Event>& events) const {
    const Report report = After(group, events);
    const bool found = std::ranges::any_of(report.violations, [&](const Violation& violation) {
      return violation.rule == rule && violation.group == group && violation.proven;
    });
    return testing::AssertionResult(found) << report.violations.size() << " violations";
  }

  testing::AssertionResult LeavesUnchecked(std::uint64_t group, const Event& event) const {
    const Counters counters = After(group, {event}).counters;
    return testing::AssertionResult(counters.unchecked > stored_.counters.unchecked &&
                                    counters.violations == 0)
           << counters.unchecked << " unchecked, " << counters.violations << " violations";
  }

  // Returns how many obligations they close.
  std::uint64_t AcceptsAndCloses(std::uint64_t group, const std::vector<Event>& events) const {
    const Counters counters = After(group, events).counters;
    EXPECT_EQ(counters.violations + counters.invalid, 0U) << "group " << group;
    EXPECT_EQ(counters.unchecked, stored_.counters.unchecked) << "group " << group;
    return stored_.counters.unresolved - counters.unresolved;
  }

  static Event Entry(std::uint64_t index, std::uint64_t value = kStoredValue) {
    return Event::Add({1, index}, index == 1 ? kRoot : Round{1, index - 1}, value);
  }

  static constexpr SourceId kA = 1, kB = 2;
  Report stored_;

 private:
  const TempDir copy_;
  std::string sample_;
  Protocol protocol_ = Protocol::kRaft;
};
INSTANTIATE_TEST_SUITE_P(Workers, StoredFacts, testing::Values(1, 3));

TEST_P(StoredFacts, OfEachRuleOfALog) {
  Open("v1-rules", Protocol::kRaft);
  EXPECT_EQ(stored_.counters.events, 5966U);
  EXPECT_EQ(stored_.counters.unresolved, 4U);
  EXPECT_EQ(stored_.counters.violations + stored_.counters.unchecked, 0U);
  EXPECT_EQ(stored_.coverage.events_by_kind.at(Kind::kAck), 3U);
  EXPECT_EQ(stored_.coverage.sources, 1U);

  // 1: a lead and a vote in term 2, and a base at (1, 5).
  EXPECT_TRUE(Proves(Rule::kTwoLeaders, 1, {Event::Lead({2, 0}).From(kB)}));
  EXPECT_TRUE(Proves(Rule::kDoubleVote, 1, {Event::Vote({2, 0}, 2)}));
  EXPECT_EQ(AcceptsAndCloses(1, {Event::Lead({2, 0}), Event::Vote({2, 0}, 1), Entry(6)}), 0U);
  // 2 and 3: (3, 2) added on (1, 1). The parent is committed in 2, and the child in 3.
  EXPECT_TRUE(Proves(Rule::kDuplicateRound, 2, {Entry(1, 8)}));
  EXPECT_TRUE(Proves(Rule::kSkippedCommit, 2, {Event::Add({2, 1}, kRoot, 8)}));
  EXPECT_TRUE(Proves(Rule::kSkippedCommit, 2, {Event::Commit({2, 2})}));
  EXPECT_TRUE(Proves(Rule::kApplyUncommitted, 3, {Event::Apply({1, 2})}));
  // 4: a commit of (1, 2), with a value and no add.
  EXPECT_TRUE(Proves(Rule::kWrongValue, 4, {Entry(2, 8)}));
  EXPECT_EQ(AcceptsAndCloses(4, {Entry(1), Entry(2)}), 1U);
  // 5: an apply of (1, 3) after (1, 1).
  EXPECT_TRUE(Proves(Rule::kApplyGap, 5, {Entry(3)}));
  // 6: (1, 3) added and committed, without its parent.
  EXPECT_EQ(AcceptsAndCloses(6, {Entry(1), Entry(2), Event::Apply({1, 1})}), 1U);
  // 7: commits of (1, 5) and (2, 3), in a group that is not yet indexed.
  EXPECT_TRUE(Proves(Rule::kLogDiverged, 7, {Event::Lead({3, 0}).Indexed()}));
  // 8: a commit and an ack of (1, 5), in life 1.
  EXPECT_TRUE(Proves(Rule::kLogDiverged, 8, {Event::Commit({2, 4}).Indexed()}));
  EXPECT_TRUE(Proves(Rule::kForgotAck, 8, {Event::Restart({1, 4}, 2)}));
  EXPECT_TRUE(Proves(Rule::kForgotAck, 8, {Event::Vote({2, 0}, 1, {1, 4})}));
  // 9: an ack of (1, 5) and a restart at (1, 2). 11: a vote for the restart, after a first commit.
  // 10: a truncate from (1, 2).
  EXPECT_TRUE(Proves(Rule::kForgotAck, 9, {Event::Commit({1, 3})}));
  EXPECT_TRUE(Proves(Rule::kForgotAck, 11, {Event::Commit({1, 3})}));
  EXPECT_EQ(AcceptsAndCloses(11, {Event::Commit({1, 2})}), 0U);
  EXPECT_TRUE(Proves(Rule::kTruncatedCommit, 10, {Event::Commit({1, 2})}));
  // 12: (2, 1) added on the committed (1, 1), so each term counts afresh.
  EXPECT_EQ(AcceptsAndCloses(12, {Event::Commit({2, 1})}), 0U);
  // 13: a reset, after which an absence proves nothing.
  const Report ended = After(13, {Entry(2)}, /*complete=*/true);
  EXPECT_EQ(std::ranges::count(ended.violations, 13U, &Violation::group), 0);
  EXPECT_EQ(std::ranges::count(ended.violations, 4U, &Violation::group), 1);
  // 14: an indexed commit of (1, 5).
  EXPECT_TRUE(Proves(Rule::kLogDiverged, 14, {Event::Commit({2, 4})}));
}

TEST_P(StoredFacts, OfWhatALogHadForgotten) {
  Open("v1-horizons", Protocol::kRaft);
  EXPECT_EQ(stored_.counters.events, 12'327U);
  EXPECT_EQ(stored_.counters.violations + stored_.counters.unresolved, 0U);
  EXPECT_EQ(stored_.coverage.groups, 346U);

  // 1 to 299: one committed entry each, and then wholly forgotten.
  EXPECT_TRUE(LeavesUnchecked(299, Entry(1, 8)));
  // 500: three committed entries, a state at the last, a lead and a vote in term 1; and then idle.
  EXPECT_TRUE(LeavesUnchecked(500, Entry(2, 8)));
  EXPECT_TRUE(LeavesUnchecked(500, Event::State({1, 3}, 6)));
  EXPECT_TRUE(LeavesUnchecked(500, Event::Lead({1, 0}).From(kB)));
  EXPECT_TRUE(LeavesUnchecked(500, Event::Vote({1, 0}, 2)));
  EXPECT_TRUE(Proves(Rule::kSkippedCommit, 500, {Event::Add({2, 3}, {1, 2}, 8)}));
  EXPECT_TRUE(Proves(Rule::kLogDiverged, 500, {Event::Commit({2, 3}).Indexed()}));
  EXPECT_EQ(AcceptsAndCloses(500, {Entry(4), Event::Commit({1, 4}), Event::Apply({1, 4})}), 0U);
  // 600: a state at (1, 1), which outlasted the first 386 of 400 terms.
  EXPECT_TRUE(Proves(Rule::kStateDiverged, 600, {Event::State({1, 1}, 6)}));
  // 601: acks in 300 terms without a commit, of which the first 250 are forgotten.
  EXPECT_TRUE(LeavesUnchecked(601, Event::Commit({250, 1})));
  EXPECT_TRUE(Proves(Rule::kForgotAck, 601, {Event::Restart(kRoot, 2), Event::Commit({251, 1})}));
  // 602: 4,000 committed entries, of which only the last keep their values.
  EXPECT_TRUE(LeavesUnchecked(602, Entry(100, 8)));
  EXPECT_TRUE(Proves(Rule::kDuplicateRound, 602, {Entry(4000, 8)}));
  EXPECT_EQ(AcceptsAndCloses(602, {Event::Apply({1, 100})}), 0U);
  // 603: a state at every fiftieth of 50,000 entries, of which only the last are left.
  EXPECT_TRUE(LeavesUnchecked(603, Event::State({1, 50}, 6)));
  EXPECT_TRUE(Proves(Rule::kStateDiverged, 603, {Event::State({1, 50'000}, 6)}));
}

TEST_P(StoredFacts, OfDecreesThatTwoWorkersShared) {
  Open("v1-two-workers", Protocol::kMultiPaxos);
  EXPECT_EQ(stored_.counters.events, 45'222U);
  EXPECT_EQ(stored_.counters.unresolved, 2U);
  EXPECT_EQ(stored_.counters.violations, 0U);
  const auto add = [](std::uint64_t instance, std::uint64_t round, std::uint64_t value) {
    return Event::Add({round}, kRoot, value).InInstance(instance);
  };

  // 1 to 2,887: instance 1 decided, and then wholly forgotten.
  EXPECT_TRUE(LeavesUnchecked(2887, add(1, 1, 8)));
  // 3,500: the same with a state, and then idle.
  EXPECT_TRUE(LeavesUnchecked(3500, add(1, 1, 8)));
  EXPECT_TRUE(LeavesUnchecked(3500, Event::State(kRoot, 6).InInstance(1)));
  // 4,000: the first 16,384 instances, each decided in round 1. Each worker had one of these two.
  for (const std::uint64_t instance : {100, 5000}) {
    EXPECT_TRUE(Proves(Rule::kSkippedCommit, 4000, {add(instance, 2, 8)}));
    EXPECT_TRUE(LeavesUnchecked(4000, add(instance, 1, 8)));
    EXPECT_EQ(AcceptsAndCloses(4000, {Event::Commit({1}).InInstance(instance)}), 0U);
  }
  // 4,001: every sixteenth of them. Of instance 10,096, only the commit's round is left.
  EXPECT_TRUE(Proves(Rule::kSkippedCommit, 4001, {add(10'096, 2, 8)}));
  EXPECT_TRUE(LeavesUnchecked(4001, add(16, 2, 8)));
  // 4,002: a commit without its add, at each worker.
  EXPECT_EQ(AcceptsAndCloses(4002, {add(1, 1, 7), add(4097, 1, 7)}), 2U);
}

TEST_P(StoredFacts, OfAViolationOfEachRule) {
  Open("v1-findings", Protocol::kRaft);
  std::string listed;
  for (const Violation& violation : stored_.violations) {
    listed += std::to_string(violation.group) + " " + std::string(Name(violation.rule)) + ":";
    for (const Witness& witness : violation.witnesses) {
      listed += " " + std::string(Name(witness.event.kind())) + "/" + witness.source;
    }
    listed += "\n";
  }
  EXPECT_EQ(listed, R"(1 duplicate-round: add/a add/b
2 bad-parent: add/a
3 skipped-commit: add/b commit/a
3 skipped-commit: add/b commit/a
4 wrong-value: add/a commit/a
5 apply-uncommitted: apply/a add/a
6 two-leaders: lead/a lead/b
7 state-diverged: state/a state/b
8 log-diverged: commit/a commit/b
9 apply-gap: apply/a add/a
10 double-vote: vote/a vote/a
11 forgot-ack: ack/a restart/a commit/a
12 truncated-commit: truncate/a commit/a
)");
  EXPECT_EQ(stored_.counters.violations_by_rule.at(Rule::kSkippedCommit), 2U);
  EXPECT_EQ(stored_.counters.violations_by_rule.at(Rule::kTruncatedCommit), 1U);
  EXPECT_EQ(stored_.counters.incidents, 12U);
}

// The add of (1, 1) in group 1 went with a failed allocation, and then its commit came.
TEST_P(StoredFacts, OfAHostThatRanOutOfMemory) {
  Open("v1-out-of-memory", Protocol::kRaft);
  const Report report = After(1, {}, /*complete=*/true);
  EXPECT_EQ(report.counters.unresolved, 1U);
  EXPECT_EQ(report.verdict, Verdict::kInconclusive);
}

}  // namespace
}  // namespace qtree::test
