// Each way in which a protocol's own terms could mislead the monitor: the lawful case stays safe,
// and its unlawful neighbour is caught.

#include <gtest/gtest.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <optional>
#include <set>
#include <string>
#include <type_traits>
#include <vector>

#include "adapters/recorder.h"
#include "qtree/adapters.h"
#include "qtree/monitor.h"

namespace qtree::test {
namespace {

// An adapter with no destructor to run owns no memory.
static_assert(std::is_trivially_copyable_v<RaftAdapter<Producer>>);
static_assert(std::is_trivially_copyable_v<FastPaxosAdapter<Producer>>);
static_assert(std::is_trivially_copyable_v<PbftAdapter<Producer>>);
static_assert(std::is_trivially_copyable_v<HotStuffAdapter<Producer>>);
static_assert(std::is_trivially_copyable_v<TendermintAdapter<Producer>>);
static_assert(std::is_trivially_copyable_v<ZabAdapter<Producer>>);

TEST(Adapters, WriteToAMonitorsProducer) {
  Monitor monitor({.protocol = Protocol::kRaft});
  Producer producer = monitor.NewProducer("n1");
  RaftAdapter raft(producer);
  raft.Appended(1, 1, 0, Digest("set x=1"));
  raft.Committed(1, 1);
  const Report report = monitor.Finish();
  EXPECT_EQ(report.verdict, Verdict::kSafe);
  EXPECT_EQ(report.counters.events, 2U);
}

TEST(Adapters, PutEventsInTheirGroupAndInstance) {
  Recorder out;
  RaftAdapter(out, 9).StateHashed(2, 3, kX);
  FastPaxosAdapter(out, 9).StateHashed(4, kX);
  PbftAdapter(out, 9).StateHashed(4, kX);
  HotStuffAdapter(out, 9).StateHashed(0, kX);
  TendermintAdapter(out, 9).StateHashed(4, kX);
  const Event decree = Event::State(kRoot, kX).InGroup(9).InInstance(4);
  EXPECT_EQ(out.events, (std::vector{Event::State({2, 3}, kX).InGroup(9), decree, decree,
                                     Event::State({1}, kX).InGroup(9), decree}));
}

TEST(Adapters, StartedAfterExcusesOnlyWhatCameBefore) {
  const auto expect = [](Protocol protocol, const auto& start, const auto& decide) {
    Recorder out;
    start(out, 5);
    decide(out, 5);
    EXPECT_EQ(out.Outcome(protocol), "safe") << Name(protocol);
    decide(out, 6);
    EXPECT_EQ(out.Outcome(protocol), "commit-without-add") << Name(protocol);
  };
  using N = std::uint64_t;
  expect(
      Protocol::kRaft, [](Recorder& out, N n) { RaftAdapter(out).StartedAfter(2, n); },
      [](Recorder& out, N n) { RaftAdapter(out).Committed(2, n); });
  expect(
      Protocol::kMultiPaxos, [](Recorder& out, N n) { PaxosAdapter(out).StartedAfter(n); },
      [](Recorder& out, N n) {
        PaxosAdapter(out).Chosen(n, {3, 1});
      });
  expect(
      Protocol::kPbft, [](Recorder& out, N n) { PbftAdapter(out).StartedAfter(n); },
      [](Recorder& out, N n) { PbftAdapter(out).Committed(n, 3); });
  expect(
      Protocol::kHotStuff, [](Recorder& out, N n) { HotStuffAdapter(out).StartedAfter(n); },
      [](Recorder& out, N n) { HotStuffAdapter(out).Committed(n); });
  expect(
      Protocol::kTendermint, [](Recorder& out, N n) { TendermintAdapter(out).StartedAfter(n); },
      [](Recorder& out, N n) { TendermintAdapter(out).PrecommitQuorum(n, 3, kX); });
}

TEST(PaxosAdapter, BallotZeroIsNotTheRoot) {
  Recorder out;
  PaxosAdapter paxos(out);
  paxos.Proposed(0, {0, 0}, kX);
  paxos.Chosen(0, {0, 0}, kX);
  paxos.Proposed(0, {1, 0}, kX, Ballot{0, 0});
  paxos.Learned(0, kX);
  EXPECT_EQ(out.Outcome(Protocol::kPaxos), "safe");
  paxos.Proposed(0, {2, 0}, kY);
  EXPECT_EQ(out.Outcome(Protocol::kPaxos), "skipped-commit");
}

TEST(PaxosAdapter, NodeIdsOrderBallotsWithOneNumber) {
  Recorder out;
  PaxosAdapter paxos(out);
  paxos.Proposed(7, {1, 1}, kX);
  paxos.Proposed(7, {1, 2}, kY);
  paxos.Chosen(7, {1, 2});
  EXPECT_EQ(out.Outcome(Protocol::kMultiPaxos), "safe");
  paxos.Proposed(7, {1, 3}, kX, Ballot{1, 1});
  EXPECT_EQ(out.Outcome(Protocol::kMultiPaxos), "skipped-commit");
}

// What every order of the events gives, since the repeat may reach the monitor first.
std::set<std::string> OutcomesInAnyOrder(const Recorder& out, Protocol protocol) {
  std::set<std::string> outcomes;
  std::vector<std::size_t> order(out.events.size());
  std::iota(order.begin(), order.end(), 0);
  do {
    Recorder shuffled;
    for (const std::size_t index : order) shuffled.Emit(out.events[index]);
    outcomes.insert(shuffled.Outcome(protocol));
  } while (std::ranges::next_permutation(order).found);
  return outcomes;
}

TEST(PaxosAdapter, AProposerMayGetItsOwnVoteBackButNotAnotherValue) {
  constexpr Ballot kEarlier = {1, 1};
  constexpr Ballot kOwn = {2, 1};
  for (const Protocol protocol : {Protocol::kMultiPaxos, Protocol::kFastPaxos}) {
    for (const bool adopts : {false, true}) {
      for (const std::uint64_t repeated : {kX, kY}) {
        Recorder out;
        FastPaxosAdapter paxos(out);
        if (adopts) {
          paxos.Proposed(7, kEarlier, kX);
          paxos.Chosen(7, kEarlier);
        }
        paxos.Proposed(7, kOwn, kX, adopts ? std::optional(kEarlier) : std::nullopt);
        paxos.Proposed(7, kOwn, repeated, kOwn);
        paxos.Chosen(7, kOwn);
        const std::set<std::string> outcomes = OutcomesInAnyOrder(out, protocol);
        if (repeated == kX) {
          EXPECT_EQ(outcomes, std::set<std::string>{"safe"}) << Name(protocol) << adopts;
        } else {
          EXPECT_TRUE(outcomes.contains("duplicate-round")) << Name(protocol) << adopts;
          EXPECT_FALSE(outcomes.contains("safe") || outcomes.contains("inconclusive"));
        }
      }
    }
  }
}

TEST(PaxosAdapter, ARepeatedProposalExcusesNoOtherFault) {
  Recorder out;
  PaxosAdapter paxos(out);
  paxos.Proposed(7, {1}, kX);
  paxos.Chosen(7, {1});
  paxos.Proposed(7, {2}, kX, Ballot{2});  // The monitor attached after the first.
  EXPECT_EQ(out.Outcome(Protocol::kPaxos), "safe");
  const auto after = [&out](Ballot ballot, std::uint64_t digest, std::optional<Ballot> from) {
    Recorder more = out;
    PaxosAdapter(more).Proposed(7, ballot, digest, from);
    return more.Outcome(Protocol::kPaxos);
  };
  EXPECT_EQ(after({2}, kX, std::nullopt), "skipped-commit");
  EXPECT_EQ(after({3}, kY, Ballot{3}), "skipped-commit");
  EXPECT_EQ(after({3, 1}, kX, Ballot{3, 2}), "bad-parent");
}

TEST(PaxosAdapter, StrictModeCannotJudgeARepeatedProposal) {
  Recorder out;
  PaxosAdapter paxos(out);
  paxos.Proposed(7, {1}, kX);
  paxos.Proposed(7, {1}, kX, Ballot{1});
  EXPECT_EQ(out.Outcome(Protocol::kPaxos, /*strict=*/true), "inconclusive");
}

TEST(FastPaxosAdapter, RecoversFromAFastBallotThatIsNeverAdded) {
  Recorder out;
  FastPaxosAdapter paxos(out);
  paxos.Recovered(1, {1}, kX);
  paxos.Chosen(1, {1}, kX);
  EXPECT_EQ(out.Outcome(Protocol::kFastPaxos), "safe");
  paxos.FastChosen(1, {0}, kX);  // A slow learner sees that it had a quorum after all.
  EXPECT_EQ(out.Outcome(Protocol::kFastPaxos), "safe");

  paxos.FastChosen(2, {0}, kX);
  paxos.Recovered(2, {1}, kY);
  EXPECT_EQ(out.Outcome(Protocol::kFastPaxos), "skipped-commit");
}

// Term 2 writes index 2, term 3 writes a rival, and term 4 goes on from term 2's entry.
Recorder RaftFork() {
  Recorder out;
  RaftAdapter raft(out);
  raft.Appended(1, 1, 0, 1);
  raft.Appended(2, 2, 1, kX);
  raft.Appended(3, 2, 1, kY);
  raft.Appended(4, 3, 2, 2);
  return out;
}

TEST(RaftAdapter, AnOldTermEntryIsCommittedOnlyAsAnAncestor) {
  Recorder out = RaftFork();
  RaftAdapter raft(out);
  raft.Committed(4, 3);
  raft.Applied(2, 2, kX);
  EXPECT_EQ(out.Outcome(Protocol::kRaft), "safe");
  raft.Committed(2, 2);
  EXPECT_EQ(out.Outcome(Protocol::kRaft), "skipped-commit");
}

TEST(RaftAdapter, AFollowersCommitIndexMayStopAtAnOldTermEntry) {
  Recorder out = RaftFork();
  RaftAdapter raft(out);
  raft.FollowerCommitted(4, 2, 2);
  EXPECT_EQ(out.Outcome(Protocol::kRaft), "apply-uncommitted");
  raft.FollowerCommitted(4, 4, 3);
  EXPECT_EQ(out.Outcome(Protocol::kRaft), "safe");
  raft.FollowerCommitted(4, 3, 2);
  EXPECT_EQ(out.Outcome(Protocol::kRaft), "apply-uncommitted");
}

TEST(RaftAdapter, ALogMayStartAtIndexZero) {
  Recorder out;
  RaftAdapter raft(out);
  raft.Appended(1, 0, 0, kX);
  raft.Appended(1, 1, 1, kY);
  raft.Committed(1, 1);
  EXPECT_EQ(out.Outcome(Protocol::kRaft), "safe");
}

TEST(PbftAdapter, ViewZeroIsNotTheRoot) {
  Recorder out;
  PbftAdapter pbft(out);
  pbft.Prepared(1, 0, kX);
  pbft.Committed(1, 0, kX);
  pbft.Prepared(1, 1, kX, 0);
  pbft.Executed(1, kX);
  EXPECT_EQ(out.Outcome(Protocol::kPbft), "safe");
  pbft.Prepared(1, 0, kY);
  EXPECT_NE(out.Outcome(Protocol::kPbft), "safe");
}

// Unlike a Paxos ballot, a view is entered once, and only with certificates of earlier views.
TEST(PbftAdapter, ARequestIsNeverCarriedFromItsOwnView) {
  Recorder out;
  PbftAdapter(out).Prepared(1, 2, kX, 2);
  EXPECT_EQ(out.Outcome(Protocol::kPbft), "bad-parent");
}

// The way round it that docs/protocols.md gives.
TEST(PbftAdapter, PreparesThatCoverOnlyTheDigestNeedSameValueSkips) {
  Recorder out;
  PbftAdapter pbft(out);
  pbft.Prepared(1, 0, kX);
  pbft.Committed(1, 0, kX);
  pbft.Prepared(1, 1, kX);
  EXPECT_EQ(out.Outcome(Protocol::kPbft), "skipped-commit");
  EXPECT_EQ(out.Outcome(Protocol::kTendermint), "safe");
  pbft.Prepared(1, 2, kY);
  EXPECT_EQ(out.Outcome(Protocol::kTendermint), "skipped-commit");
}

TEST(HotStuffAdapter, AncestorsAreExecutedNotCommitted) {
  Recorder out;
  HotStuffAdapter hotstuff(out);
  hotstuff.Certified(0, std::nullopt, kX);
  hotstuff.Certified(1, std::nullopt, kY);
  for (const std::uint64_t view : {2, 3, 4})
    hotstuff.Certified(view, view == 2 ? 0 : view - 1, view);
  hotstuff.Committed(2);
  hotstuff.Executed(0, kX);
  hotstuff.Executed(2);
  EXPECT_EQ(out.Outcome(Protocol::kChainedHotStuff), "safe");
  hotstuff.Committed(0);
  EXPECT_EQ(out.Outcome(Protocol::kChainedHotStuff), "skipped-commit");
}

TEST(HotStuffAdapter, GenesisMayHaveAViewOfItsOwn) {
  Recorder out;
  HotStuffAdapter hotstuff(out);
  hotstuff.Certified(1, 0, kX);
  EXPECT_EQ(out.Outcome(Protocol::kHotStuff), "bad-parent");
  hotstuff.StartedAfter(0);
  EXPECT_EQ(out.Outcome(Protocol::kHotStuff), "safe");
}

TEST(TendermintAdapter, NilReportsNothing) {
  Recorder out;
  TendermintAdapter tendermint(out);
  tendermint.PrevoteQuorum(1, 0, std::nullopt);
  tendermint.PrecommitQuorum(1, 0, std::nullopt);
  EXPECT_TRUE(out.events.empty());
}

TEST(TendermintAdapter, OnlyTheCommittedBlockMayGetALaterPolka) {
  Recorder out;
  TendermintAdapter tendermint(out);
  tendermint.PrevoteQuorum(1, 0, kX);
  tendermint.PrecommitQuorum(1, 0, kX);
  tendermint.PrevoteQuorum(1, 1, kX);
  tendermint.Finalized(1, kX);
  EXPECT_EQ(out.Outcome(Protocol::kTendermint), "safe");
  tendermint.PrevoteQuorum(1, 2, kY);
  EXPECT_EQ(out.Outcome(Protocol::kTendermint), "skipped-commit");
}

}  // namespace
}  // namespace qtree::test
