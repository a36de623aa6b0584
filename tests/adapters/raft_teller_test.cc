#include <gtest/gtest.h>

#include <array>
#include <cstdint>
#include <numeric>
#include <span>
#include <stdexcept>

#include "adapters/told.h"
#include "qtree/tellers.h"

namespace qtree::test {
namespace {

// Server 1 of 3. As leader of term 5, it inherits ten entries and knows that eight are committed.
class RaftTellerTest : public testing::Test {
 protected:
  using Teller = RaftTeller<Told>;

  RaftTellerTest() {
    std::iota(ids_.begin(), ids_.end(), 1);
    teller_.Configured(0, {Ids(1, 3)});
  }

  [[nodiscard]] std::span<const std::uint64_t> Ids(std::size_t first, std::size_t last) const {
    return std::span(ids_).subspan(first - 1, last - first + 1);
  }
  void Lead() { teller_.Elected(5, 10, 8); }
  std::string Commit(std::uint64_t index) {
    teller_.Committed(5, index > 10 ? 5 : 4, index);
    return told_.Take();
  }

  std::array<std::uint64_t, 200> ids_ = {};
  Told told_;
  Teller teller_{told_, 1, 7};
};

TEST_F(RaftTellerTest, AnElectionCountsEachVoterOfItsOwnTermOnce) {
  teller_.Configured(0, {Ids(1, 5)});
  teller_.Campaigned(4);
  teller_.Granted(4, 2);
  teller_.Campaigned(5);
  teller_.Granted(4, 3);
  teller_.Granted(5, 4);
  teller_.Granted(5, 4);
  teller_.Granted(5, 9);
  Lead();
  Lead();
  EXPECT_EQ(told_.Take(), "lead 2/5");
  EXPECT_EQ(told_.recorder.events.at(0).round, (Round{5, 0}));
  EXPECT_EQ(told_.recorder.events.at(0).group, 7U);
  EXPECT_EQ(told_.recorder.Outcome(Protocol::kRaft), "short-quorum");
}

TEST_F(RaftTellerTest, SaysNothingOfATermThatItDidNotSeeBegin) {
  teller_.Granted(5, 2);
  teller_.Acknowledged(5, 2, 11);
  teller_.Read(5, 11, 0);
  EXPECT_EQ(Commit(11), "");
  Lead();  // It missed the campaign, but no append is answered before this.
  EXPECT_EQ(Commit(11), "commit 2/3");
}

TEST_F(RaftTellerTest, ACommitCountsOnlyAnswersOfThisTermThatCoverIt) {
  teller_.Elected(3, 0, 0);
  teller_.Acknowledged(3, 2, 20);
  Lead();
  teller_.Acknowledged(3, 2, 20);
  teller_.Acknowledged(5, 3, 11);
  EXPECT_EQ(Commit(12), "commit 1/3");
  teller_.Acknowledged(5, 3, 14);
  teller_.Acknowledged(5, 3, 12);  // It was overtaken.
  EXPECT_EQ(Commit(14), "commit 2/3");
}

TEST_F(RaftTellerTest, AnOlderTermsEntryIsShortUnlessEveryVoterHoldsIt) {
  Lead();
  teller_.Acknowledged(5, 2, 10);
  EXPECT_EQ(Commit(9), "commit 1/3");
  teller_.Acknowledged(5, 3, 10);
  EXPECT_EQ(Commit(10), "commit 3/3");
}

TEST_F(RaftTellerTest, AnOlderTermsEntryMayBeCommittedBelowOneOfThisTerm) {
  Lead();
  teller_.Acknowledged(5, 2, 11);
  EXPECT_EQ(Commit(9), "commit 2/3");
}

TEST_F(RaftTellerTest, WhatALeaderLearntAsAFollowerIsNoDecision) {
  Lead();
  EXPECT_EQ(Commit(8), "");
}

TEST_F(RaftTellerTest, TheLeadersCopyCountsOnceItsWriteHasReturned) {
  Lead();
  teller_.Acknowledged(5, 2, 13);
  teller_.Stored(5, 11);
  EXPECT_EQ(Commit(11), "commit 2/3");
  EXPECT_EQ(Commit(12), "commit 1/3");
  teller_.Elected(6, 13, 12);
  teller_.Acknowledged(6, 2, 13);
  teller_.Acknowledged(6, 3, 13);
  teller_.Committed(6, 5, 13);
  EXPECT_EQ(told_.Take(), "commit 3/3");
}

TEST_F(RaftTellerTest, EitherConfigurationIsLawfulUntilTheChangeIsApplied) {
  Lead();
  teller_.Acknowledged(5, 4, 11);  // Still a learner.
  teller_.Configured(11, {Ids(1, 4)});
  teller_.Acknowledged(5, 2, 20);
  EXPECT_EQ(Commit(11), "commit 3/4");
  teller_.Applied(10);
  EXPECT_EQ(Commit(12), "commit 2/3");
  teller_.Applied(11);
  EXPECT_EQ(Commit(13), "commit 2/4");
}

TEST_F(RaftTellerTest, AJointConfigurationIsReportedSetBySet) {
  teller_.Configured(0, {Ids(4, 6), Ids(1, 3)});
  Lead();
  teller_.Acknowledged(5, 4, 11);
  teller_.Acknowledged(5, 5, 11);
  EXPECT_EQ(Commit(11), "commit 2/3, outgoing 1/3");
  EXPECT_EQ(told_.recorder.Outcome(Protocol::kRaft), "short-quorum");
}

TEST_F(RaftTellerTest, AnOlderHeartbeatConfirmsNoRead) {
  Lead();
  teller_.Read(5, 10, 0);
  teller_.Confirmed(5, 2, 6);
  teller_.Confirmed(4, 3, 9);
  teller_.Read(5, 10, 7);
  teller_.Confirmed(5, 2, 7);
  teller_.Confirmed(5, 2, 5);
  teller_.Read(5, 10, 7);
  EXPECT_EQ(told_.Take(), "read 1/3, read 1/3, read 2/3");
}

TEST_F(RaftTellerTest, AChangeIsJudgedAgainstTheOneBeforeItInTheLog) {
  teller_.Configured(9, {Ids(7, 9)});
  teller_.Truncated(9);
  teller_.Changed(5, 11, {Ids(1, 4)});
  teller_.Changed(5, 12, {Ids(1, 5)}, LastChange{{5, 11}, {4, 10}});
  teller_.Changed(5, 13, {Ids(1, 3)});
  EXPECT_EQ(told_.Take(), "none, previous-uncommitted, quorums-disjoint");
  EXPECT_EQ(told_.recorder.Outcome(Protocol::kRaft), "unsafe-change");
}

TEST_F(RaftTellerTest, AnExcuseLastsOneTerm) {
  Lead();
  teller_.Excuse(5);
  teller_.Changed(5, 11, {Ids(7, 9)});
  EXPECT_EQ(Commit(11), "");
  teller_.Campaigned(6);
  teller_.Elected(6, 11, 11);
  EXPECT_EQ(told_.Take(), "lead 0/3");
}

TEST_F(RaftTellerTest, TakesSizesOnlyIfTheyOverlap) {
  EXPECT_THROW(teller_.Configured(0, {Ids(1, 5)}, {3, 2}), std::invalid_argument);
  EXPECT_THROW(teller_.Configured(0, {Ids(1, 5)}, {2, 4}), std::invalid_argument);
  teller_.Configured(0, {Ids(1, 5)}, {4, 2});
  teller_.Campaigned(5);
  Lead();
  EXPECT_EQ(Commit(11), "lead 1/5 needs 4, commit 1/5 needs 2");
}

TEST_F(RaftTellerTest, IsSilentWithTooManyVoters) {
  Lead();
  teller_.Configured(0, {Ids(1, Teller::kMaxVoters)});
  EXPECT_EQ(Commit(11), "commit 1/32");
  teller_.Configured(12, {Ids(1, Teller::kMaxVoters + 1)});
  teller_.Changed(5, 13, {Ids(1, 3)});
  EXPECT_EQ(Commit(12), "");
}

TEST_F(RaftTellerTest, IsSilentForATermInWhichTooManyMembersAnswer) {
  Lead();
  for (const std::uint64_t id : Ids(10, 9 + Teller::kMaxMembers)) teller_.Acknowledged(5, id, 12);
  EXPECT_EQ(Commit(11), "commit 1/3");
  teller_.Acknowledged(5, 2, 12);
  EXPECT_EQ(Commit(12), "");
}

TEST_F(RaftTellerTest, IsSilentWhileAConfigurationThatItDroppedMayBeInUse) {
  Lead();
  teller_.Acknowledged(5, 2, 20);
  for (std::size_t i = 1; i <= Teller::kMaxConfigurations; ++i) {
    teller_.Configured(10 + i, {Ids(1, 3 + i)});
  }
  teller_.Applied(10);
  EXPECT_EQ(Commit(11), "");
  teller_.Applied(11);
  EXPECT_EQ(Commit(12), "commit 2/7");
}

}  // namespace
}  // namespace qtree::test
