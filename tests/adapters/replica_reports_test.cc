// The calls in which a replica reports on itself, and those for snapshots, restores and observers.
// In each test the lawful case stays safe, and its unlawful neighbour is caught.

#include <gtest/gtest.h>

#include <cstdint>
#include <optional>
#include <string>

#include "adapters/recorder.h"
#include "qtree/adapters.h"

namespace qtree::test {
namespace {

// Term 1 has written entries 1 to 3, and committed the first two.
class RaftReplica : public testing::Test {
 protected:
  RaftReplica() {
    for (const std::uint64_t index : {1, 2, 3}) raft_.Appended(1, index, index > 1 ? 1 : 0, index);
    raft_.Committed(1, 2);
  }
  std::string Outcome() const { return out_.Outcome(Protocol::kRaft); }

  Recorder out_ = {.source = 1};
  RaftAdapter<Recorder> raft_{out_};
};

TEST_F(RaftReplica, VotesOnceInATerm) {
  raft_.Voted(2, /*candidate=*/0);
  raft_.Voted(2, 0, 1, 3);
  raft_.Voted(3, 1);
  out_.source = 2;
  raft_.Voted(2, 1);
  EXPECT_EQ(Outcome(), "safe");
  raft_.Voted(2, 0, 1, 3);
  EXPECT_EQ(Outcome(), "double-vote");
}

TEST_F(RaftReplica, MayLoseOnlyWhatNeverCommits) {
  raft_.Acknowledged(1, 1, 3, /*life=*/1);
  raft_.Restarted(1, 2, /*life=*/2);
  EXPECT_EQ(Outcome(), "safe");
  raft_.Committed(1, 3);
  EXPECT_EQ(Outcome(), "forgot-ack");
}

TEST_F(RaftReplica, IsHeldOnlyToTheAcksOfEarlierLives) {
  raft_.Acknowledged(1, 1, 2, /*life=*/2);
  raft_.Restarted(0, 0, /*life=*/1);
  raft_.Restarted(1, 1, /*life=*/2);
  EXPECT_EQ(Outcome(), "safe");
  raft_.Restarted(0, 0, /*life=*/3);
  EXPECT_EQ(Outcome(), "forgot-ack");
}

TEST_F(RaftReplica, VotesWithAllThatItAcknowledged) {
  raft_.Voted(1, 0, 0, 0);
  raft_.Acknowledged(1, 1, 2, 1);
  raft_.Voted(2, 0, 1, 2);
  EXPECT_EQ(Outcome(), "safe");
  raft_.Voted(3, 0, /*last_term=*/0, 2);  // As if its log were compacted, and the term with it.
  EXPECT_EQ(Outcome(), "forgot-ack");
}

TEST_F(RaftReplica, IsNotHeldToAnAckOfAnOlderTermsEntry) {
  raft_.Acknowledged(/*current_term=*/3, 1, 2, 1);
  raft_.Voted(2, 0, 1, 1);  // Cast before the leader of term 3 brought it that entry.
  EXPECT_EQ(Outcome(), "safe");
  raft_.Acknowledged(/*current_term=*/1, 1, 2, 1);
  EXPECT_EQ(Outcome(), "forgot-ack");
}

TEST_F(RaftReplica, StartsAfreshUnderANewNameWhenItsDiskIsReplaced) {
  raft_.Acknowledged(1, 1, 2, 1);
  out_.source = 2;
  raft_.Restarted(0, 0, 2);
  EXPECT_EQ(Outcome(), "safe");
}

TEST_F(RaftReplica, TruncatesOnlyWhatNeverCommits) {
  raft_.Truncated(1, 3);
  EXPECT_EQ(Outcome(), "safe");
  raft_.Truncated(1, 2);
  EXPECT_EQ(Outcome(), "truncated-commit");
}

TEST_F(RaftReplica, AppliesEachEntryAfterTheOneBefore) {
  raft_.AppliedAfter(1, 1, 0, 0, 1);
  raft_.AppliedAfter(1, 2, 1, 1, 2);
  raft_.AppliedAfter(1, 1, 0, 0, 1);  // A replay after a restart.
  EXPECT_EQ(Outcome(), "safe");
  const Recorder lawful = out_;
  raft_.AppliedAfter(1, 2, 0, 0);
  EXPECT_EQ(Outcome(), "apply-gap");
  out_ = lawful;
  raft_.AppliedAfter(1, 2, 1, 2);
  EXPECT_EQ(Outcome(), "apply-gap");
}

TEST_F(RaftReplica, ASnapshotsDigestIsOfTheStateNotOfTheEntry) {
  raft_.StateHashed(1, 2, kX);
  raft_.InstalledSnapshot(1, 2, kX);
  raft_.InstalledSnapshot(1, 2);
  EXPECT_EQ(Outcome(), "safe");
  raft_.InstalledSnapshot(1, 2, kY);
  EXPECT_EQ(Outcome(), "state-diverged");
}

TEST_F(RaftReplica, ASnapshotNeedsNoHistoryButMustFitTheLog) {
  raft_.InstalledSnapshot(4, 90);
  raft_.Appended(4, 91, 4);
  EXPECT_EQ(Outcome(), "safe");
  raft_.InstalledSnapshot(5, 90);
  EXPECT_EQ(Outcome(), "log-diverged");
}

TEST(RaftAdapter, ALateMonitorSeesTwoEntriesAtOneIndex) {
  Recorder out;
  RaftAdapter raft(out);
  raft.StartedAfter(3, 10);
  raft.Applied(2, 7);
  EXPECT_EQ(out.Outcome(Protocol::kRaft), "safe");
  raft.Applied(3, 7);
  EXPECT_EQ(out.Outcome(Protocol::kRaft), "log-diverged");
}

TEST(Adapters, ResetLetsAGroupWriteItsHistoryAgain) {
  const auto expect = [](Protocol protocol, const auto& adapt, const auto& decide) {
    for (const std::uint64_t reset_group : {4, 5}) {
      Recorder out;
      decide(adapt(out, 4), kX);
      adapt(out, reset_group).Reset();
      decide(adapt(out, 4), kY);
      EXPECT_EQ(out.Outcome(protocol), reset_group == 4 ? "safe" : "duplicate-round")
          << Name(protocol);
    }
  };
  using N = std::uint64_t;
  expect(
      Protocol::kRaft, [](Recorder& out, N group) { return RaftAdapter(out, group); },
      [](auto raft, N value) { raft.Appended(1, 1, 0, value); });
  expect(
      Protocol::kZab, [](Recorder& out, N group) { return ZabAdapter(out, group); },
      [](auto zab, N value) { zab.Proposed(N{1} << 32 | 1, 0, value); });
  expect(
      Protocol::kMultiPaxos, [](Recorder& out, N group) { return PaxosAdapter(out, group); },
      [](auto paxos, N value) { paxos.Proposed(7, {1}, value); });
  expect(
      Protocol::kPbft, [](Recorder& out, N group) { return PbftAdapter(out, group); },
      [](auto pbft, N value) { pbft.Prepared(7, 0, value); });
  expect(
      Protocol::kHotStuff, [](Recorder& out, N group) { return HotStuffAdapter(out, group); },
      [](auto hotstuff, N value) { hotstuff.Certified(0, std::nullopt, value); });
  expect(
      Protocol::kTendermint, [](Recorder& out, N group) { return TendermintAdapter(out, group); },
      [](auto tendermint, N value) { tendermint.PrevoteQuorum(7, 0, value); });
}

TEST(Adapters, ASnapshotStandsForTheHistoryUpToIt) {
  const auto expect = [](Protocol protocol, auto adapt, const auto& execute) {
    Recorder out;
    auto adapter = adapt(out);
    execute(adapter, 4);
    adapter.InstalledSnapshot(5, kX);
    adapter.StateHashed(5, kX);
    EXPECT_EQ(out.Outcome(protocol), "safe") << Name(protocol);
    execute(adapter, 6);
    EXPECT_EQ(out.Outcome(protocol), "apply-uncommitted") << Name(protocol);
    out.events.pop_back();
    adapter.InstalledSnapshot(5, kY);
    EXPECT_EQ(out.Outcome(protocol), "state-diverged") << Name(protocol);
  };
  using N = std::uint64_t;
  expect(
      Protocol::kZab, [](Recorder& out) { return ZabAdapter(out); },
      [](auto zab, N n) { zab.Delivered(n); });
  expect(
      Protocol::kMultiPaxos, [](Recorder& out) { return PaxosAdapter(out); },
      [](auto paxos, N n) { paxos.Learned(n, kY); });
  expect(
      Protocol::kPbft, [](Recorder& out) { return PbftAdapter(out); },
      [](auto pbft, N n) { pbft.Executed(n, kY); });
  expect(
      Protocol::kHotStuff, [](Recorder& out) { return HotStuffAdapter(out); },
      [](auto hotstuff, N n) { hotstuff.Executed(n); });
  expect(
      Protocol::kTendermint, [](Recorder& out) { return TendermintAdapter(out); },
      [](auto tendermint, N n) { tendermint.Finalized(n, kY); });
}

TEST(PaxosAdapter, AnObserverNeedNotSeePromises) {
  Recorder out;
  PaxosAdapter paxos(out);
  paxos.SawProposal(3, {0}, kX);
  paxos.Chosen(3, {0});
  paxos.SawProposal(3, {1}, kX);
  paxos.Proposed(3, {1}, kX, Ballot{0});  // The proposer's own account of the same step.
  paxos.SawProposal(3, {2}, kX);
  EXPECT_EQ(out.Outcome(Protocol::kMultiPaxos), "safe");
  paxos.SawProposal(3, {3}, kY);
  EXPECT_EQ(out.Outcome(Protocol::kMultiPaxos), "skipped-commit");
}

TEST(PbftAdapter, AReplicaHasOneVoteForEachSequenceViewAndPhase) {
  for (const auto send :
       {&PbftAdapter<Recorder>::SentPrepare, &PbftAdapter<Recorder>::SentCommit}) {
    Recorder out = {.source = 1};
    PbftAdapter pbft(out);
    pbft.SentPrepare(1, 0, 1);
    pbft.SentCommit(1, 0, 2);
    (pbft.*send)(2, 0, 3);
    (pbft.*send)(1, 1, 4);
    EXPECT_EQ(out.Outcome(Protocol::kPbft), "safe");
    (pbft.*send)(1, 0, 5);
    EXPECT_EQ(out.Outcome(Protocol::kPbft), "double-vote");
  }
}

TEST(HotStuffAdapter, AReplicaHasOneVoteForEachViewAndPhase) {
  Recorder out = {.source = 1};
  HotStuffAdapter hotstuff(out);
  hotstuff.Voted(0, kX);
  hotstuff.Voted(0, kY, /*phase=*/1);
  hotstuff.Voted(1, kY);
  EXPECT_EQ(out.Outcome(Protocol::kHotStuff), "safe");
  hotstuff.Voted(0, kY);
  EXPECT_EQ(out.Outcome(Protocol::kHotStuff), "double-vote");
}

TEST(HotStuffAdapter, GenesisIsNotViewZeroToExecutedAfter) {
  Recorder out;
  HotStuffAdapter hotstuff(out);
  hotstuff.Certified(0, std::nullopt, kX);
  hotstuff.Certified(5, 0, kY);
  hotstuff.Committed(5);
  hotstuff.ExecutedAfter(0, std::nullopt, kX);
  hotstuff.ExecutedAfter(5, 0, kY);
  EXPECT_EQ(out.Outcome(Protocol::kChainedHotStuff), "safe");
  hotstuff.ExecutedAfter(5, std::nullopt, kY);
  EXPECT_EQ(out.Outcome(Protocol::kChainedHotStuff), "apply-gap");
}

TEST(TendermintAdapter, NilIsAVoteOfItsOwn) {
  Recorder out = {.source = 1};
  TendermintAdapter tendermint(out);
  tendermint.Prevoted(1, 0, /*block=*/0);
  tendermint.Precommitted(1, 0, std::nullopt);
  tendermint.Prevoted(1, 1, std::nullopt);
  tendermint.Prevoted(2, 0, kY);
  EXPECT_EQ(out.Outcome(Protocol::kTendermint), "safe");
  const Recorder lawful = out;
  tendermint.Prevoted(1, 0, std::nullopt);
  EXPECT_EQ(out.Outcome(Protocol::kTendermint), "double-vote");
  out = lawful;
  tendermint.Precommitted(1, 0, 0);
  EXPECT_EQ(out.Outcome(Protocol::kTendermint), "double-vote");
}

}  // namespace
}  // namespace qtree::test
