// HotStuff's blocks by their real parents. Siblings are ordered by digest, which is chance, so each
// case runs in both orders.

#include <gtest/gtest.h>

#include <cstdint>
#include <initializer_list>
#include <string>
#include <vector>

#include "adapters/told.h"
#include "qtree/adapters.h"
#include "qtree/tellers.h"

namespace qtree::test {
namespace {

class HotStuffBlocks : public testing::TestWithParam<bool> {
 protected:
  static constexpr BlockId kGenesis = {0, 99};
  static BlockId Ours(std::uint64_t height) { return {height, 100 * height + 5}; }
  static BlockId Rival(std::uint64_t height) {
    return {height, 100 * height + (GetParam() ? 1 : 9)};
  }

  void CertifyChain(BlockId parent, std::initializer_list<BlockId> blocks) {
    for (const BlockId block : blocks) {
      hotstuff_.Certified(block, parent);
      parent = block;
    }
  }
  std::string Outcome() const { return out_.Outcome(Protocol::kChainedHotStuff); }

  Recorder out_ = {.source = 1};
  HotStuffBlockAdapter<Recorder> hotstuff_{out_};
};

INSTANTIATE_TEST_SUITE_P(RivalFirst, HotStuffBlocks, testing::Bool());

TEST_P(HotStuffBlocks, AnUncertifiedAncestorMayOutliveItsCertifiedSibling) {
  CertifyChain(kGenesis, {Ours(1), Rival(2), Rival(3)});
  CertifyChain(Ours(1), {Ours(2), Ours(3), Ours(4), Ours(5), Ours(6)});
  hotstuff_.Committed(Ours(4));
  hotstuff_.ExecutedAfter(Ours(1), kGenesis);
  for (const std::uint64_t height : {2, 3, 4}) {
    hotstuff_.ExecutedAfter(Ours(height), Ours(height - 1));
  }
  EXPECT_EQ(Outcome(), "safe");
  hotstuff_.Executed(Rival(2));
  EXPECT_EQ(Outcome(), "apply-uncommitted");
}

TEST_P(HotStuffBlocks, ACertificateOnAConflictingParentIsCaughtBeforeItIsCommitted) {
  CertifyChain(kGenesis, {Ours(1), Ours(2), Ours(3), Ours(4)});
  hotstuff_.Committed(Ours(2));
  EXPECT_EQ(Outcome(), "safe");
  CertifyChain(Ours(1), {Rival(2), Rival(3), Rival(4), Rival(5)});
  EXPECT_EQ(Outcome(), "skipped-commit");
}

TEST_P(HotStuffBlocks, TwoCommitsAtOneHeightConflict) {
  for (const BlockId block : {Ours(1), Rival(1)}) {
    hotstuff_.Certified(block, kGenesis);
    hotstuff_.Committed(block);
  }
  EXPECT_EQ(Outcome(), "skipped-commit");
}

TEST_P(HotStuffBlocks, AReplicaHasOneVoteAtEachHeight) {
  hotstuff_.Voted(Ours(1));
  hotstuff_.Voted(Ours(1));
  hotstuff_.Voted(Rival(2));
  out_.source = 2;
  hotstuff_.Voted(Rival(1));
  EXPECT_EQ(Outcome(), "safe");
  hotstuff_.Voted(Ours(1));
  EXPECT_EQ(Outcome(), "double-vote");
}

TEST_P(HotStuffBlocks, ALateStartExcusesEveryBlockOfItsHeightAndNoLaterOne) {
  hotstuff_.Certified(Ours(8), Ours(7));
  hotstuff_.Certified(Rival(8), Rival(7));
  hotstuff_.StartedAfter(6);
  EXPECT_EQ(Outcome(), "bad-parent");
  hotstuff_.StartedAfter(7);
  EXPECT_EQ(Outcome(), "safe");
}

TEST_P(HotStuffBlocks, GenesisMayHeadAChainButNoRealBlockHasItsHeight) {
  CertifyChain(kGenesis, {Ours(1)});
  hotstuff_.Committed(kGenesis);
  hotstuff_.Executed(kGenesis);
  EXPECT_EQ(Outcome(), "safe");
  hotstuff_.Certified(Rival(0), kGenesis);
  EXPECT_EQ(Outcome(), "inconclusive");
}

TEST_P(HotStuffBlocks, StatesAndRepliesGoByTheBlock) {
  hotstuff_.InstalledSnapshot(Ours(1), kX);
  CertifyChain(Ours(1), {Ours(2)});
  hotstuff_.Committed(Ours(2));
  hotstuff_.Replied(Ours(1));
  hotstuff_.Replied(Ours(2), 10, 20);
  EXPECT_EQ(Outcome(), "safe");
  hotstuff_.Replied(Ours(1), 30, 40);
  EXPECT_EQ(Outcome(), "stale-reply");
  out_.events.pop_back();
  hotstuff_.StateHashed(Ours(1), kY);
  EXPECT_EQ(Outcome(), "state-diverged");
}

TEST_P(HotStuffBlocks, ATellerCountsSiblingsApartAndKeepsARowForEachHeight) {
  Told told;
  VoteTeller teller(told, Protocol::kChainedHotStuff, 0, {.slots = 2, .polls = 2});
  teller.SetVoters(std::vector<Voter>{{1}, {2}, {3}, {4}});
  teller.Began({});
  for (const std::uint64_t voter : {1, 2, 3}) teller.Heard(Poll::OfBlock(Ours(1)), voter);
  teller.Heard(Poll::OfBlock(Rival(1)), 4);
  teller.Heard(Poll::OfBlock({2, 2}), 4);
  teller.Decided(Poll::OfBlock(Ours(1)));
  EXPECT_EQ(told.recorder.Outcome(Protocol::kChainedHotStuff), "safe");
  teller.Decided(Poll::OfBlock(Rival(1)));
  EXPECT_EQ(told.Take(), "add 3/4, add 1/4");
  EXPECT_EQ(told.recorder.Outcome(Protocol::kChainedHotStuff), "short-quorum");
}

}  // namespace
}  // namespace qtree::test
