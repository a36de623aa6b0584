// ZAB's traps: a history that is inherited, and a zxid that names no transaction.

#include <gtest/gtest.h>

#include <cstdint>
#include <string>

#include "adapters/recorder.h"
#include "qtree/adapters.h"

namespace qtree::test {
namespace {

constexpr std::uint64_t Zxid(std::uint64_t epoch, std::uint64_t counter) {
  return epoch << 32 | counter;
}

// Epoch 1 has committed one transaction, and proposed a second.
class ZabReplica : public testing::Test {
 protected:
  ZabReplica() {
    zab_.Established(1, 0);
    zab_.Proposed(Zxid(1, 1), 0, kX);
    zab_.Proposed(Zxid(1, 2), Zxid(1, 1), kY);
    zab_.Committed(Zxid(1, 1));
    zab_.DeliveredAfter(Zxid(1, 1), 0, kX);
  }
  std::string Outcome() const { return out_.Outcome(Protocol::kZab); }

  Recorder out_ = {.source = 1};
  ZabAdapter<Recorder> zab_{out_};
};

TEST_F(ZabReplica, StartsItsCounterAgainInEachEpoch) {
  zab_.Proposed(Zxid(2, 1), Zxid(1, 1));
  zab_.Committed(Zxid(2, 1));
  zab_.DeliveredAfter(Zxid(2, 1), Zxid(1, 1));
  EXPECT_EQ(Outcome(), "safe");
  zab_.Committed(Zxid(1, 2));
  EXPECT_EQ(Outcome(), "skipped-commit");
}

TEST_F(ZabReplica, DeliversAnInheritedHistoryThatLaterEpochsMustKeep) {
  zab_.Delivered(Zxid(1, 2), kY);
  EXPECT_EQ(Outcome(), "apply-uncommitted");
  zab_.Established(2, Zxid(1, 2));
  EXPECT_EQ(Outcome(), "safe");
  zab_.Established(3, Zxid(1, 1));
  zab_.Proposed(Zxid(3, 1), Zxid(1, 1));
  zab_.Committed(Zxid(3, 1));
  EXPECT_EQ(Outcome(), "apply-uncommitted");
}

TEST_F(ZabReplica, RivalInheritedHistoriesAreInDoubtUntilTheNextCommit) {
  zab_.Proposed(Zxid(2, 1), Zxid(1, 1));
  zab_.Established(3, Zxid(1, 2));
  zab_.Delivered(Zxid(1, 2));
  zab_.Established(4, Zxid(2, 1));
  zab_.Delivered(Zxid(2, 1));
  EXPECT_EQ(Outcome(), "inconclusive");
  zab_.Proposed(Zxid(4, 1), Zxid(2, 1));
  zab_.Committed(Zxid(4, 1));
  EXPECT_EQ(Outcome(), "apply-uncommitted");
}

TEST_F(ZabReplica, HasOneLeaderAnEpoch) {
  out_.source = 2;
  zab_.Established(2, Zxid(1, 1));
  EXPECT_EQ(Outcome(), "safe");
  zab_.Established(1, 0);
  EXPECT_EQ(Outcome(), "two-leaders");
}

TEST_F(ZabReplica, MayStandAtCounterZeroAfterAnElection) {
  zab_.Committed(Zxid(2, 0));
  zab_.InstalledSnapshot(Zxid(2, 0));
  zab_.Proposed(Zxid(2, 1), Zxid(1, 2));
  zab_.Committed(Zxid(2, 1));
  zab_.DeliveredAfter(Zxid(2, 1), Zxid(2, 0));
  EXPECT_EQ(Outcome(), "safe");
  zab_.DeliveredAfter(Zxid(2, 1), 0);
  EXPECT_EQ(Outcome(), "apply-gap");
}

TEST_F(ZabReplica, StartedAfterExcusesOnlyWhatCameBefore) {
  zab_.StartedAfter(Zxid(2, 5));
  zab_.Committed(Zxid(2, 5));
  EXPECT_EQ(Outcome(), "safe");
  zab_.Committed(Zxid(2, 6));
  EXPECT_EQ(Outcome(), "commit-without-add");
}

}  // namespace
}  // namespace qtree::test
