#include <gtest/gtest.h>

#include <array>
#include <cstdint>
#include <deque>
#include <optional>
#include <stdexcept>
#include <vector>

#include "libraft/simulated_cluster.h"
#include "qtree/libraft.h"
#include "qtree/qtree.h"

namespace qtree::libraft {
namespace {

using Rounds = std::vector<Round>;

struct Recorder {
  void Emit(const Event& event) { events.push_back(event.From(1)); }

  [[nodiscard]] Rounds Of(Op op) const {
    Rounds rounds;
    for (const Event& event : events) {
      if (event.op == op) rounds.push_back(event.round);
    }
    return rounds;
  }

  // What a monitor inside this one replica would say.
  [[nodiscard]] Verdict Judge() const {
    Checker checker({.protocol = Protocol::kRaft, .complete = true});
    checker.Source("replica");
    checker.Check(events);
    return checker.Finish().verdict;
  }

  std::vector<Event> events;
};

class LibraftObserverTest : public testing::Test {
 protected:
  static constexpr std::uint64_t kGroup = 7;

  SimulatedCluster& NewCluster(unsigned size = 3) {
    cluster_.emplace(size);
    for (unsigned i = 0; i < size; ++i) {
      observers_.emplace_back(cluster_->server(i), seen_[i], kGroup);
    }
    return *cluster_;
  }

  SimulatedCluster& LedByFirstServer() {
    NewCluster().Start();
    cluster_->Elect(0);
    return *cluster_;
  }

  void StoreEverywhere(raft_term term) {
    for (unsigned i = 0; i < cluster_->fixture().n; ++i) {
      raft_entry entry = {term, RAFT_BARRIER, {raft_calloc(1, 8), 8}, nullptr};
      raft_fixture_add_entry(&cluster_->fixture(), i, &entry);
      raft_fixture_set_term(&cluster_->fixture(), i, 5);
    }
  }

  std::array<Recorder, 3> seen_;

 private:
  std::deque<LibraftObserver> observers_;
  std::optional<SimulatedCluster> cluster_;
};

TEST_F(LibraftObserverTest, ReportsEachStepOfALeaderOnce) {
  SimulatedCluster& cluster = LedByFirstServer();
  const std::uint64_t x = 42;
  cluster.Write(0, x);
  cluster.RunUntil([&] { return cluster.state(2).x == x; });

  const std::uint64_t value = Digest(std::as_bytes(std::span(&x, 1))) + RAFT_COMMAND;
  std::vector<Event> expected = {Event::Base({1, 1}), Event::Lead({2, 0}),
                                 Event::Add({2, 2}, {1, 1}, value), Event::Commit({2, 2}),
                                 Event::Apply({2, 2}, value)};
  for (Event& event : expected) event = event.InGroup(kGroup).From(1);
  EXPECT_EQ(seen_[0].events, expected);
}

TEST_F(LibraftObserverTest, ReportsABarrierThatNeverReachesTheStateMachine) {
  SimulatedCluster& cluster = LedByFirstServer();
  struct raft_barrier barrier = {};
  ASSERT_EQ(raft_barrier(&cluster.server(0), &barrier, nullptr), 0);
  cluster.RunUntil([&] { return cluster.server(2).last_applied == 2; });
  EXPECT_EQ(seen_[0].Of(Op::kCommit), (Rounds{{2, 2}}));
  EXPECT_EQ(seen_[2].Of(Op::kApply), (Rounds{{2, 2}}));
}

TEST_F(LibraftObserverTest, ReportsEntriesThatReplaceASuffix) {
  SimulatedCluster& cluster = LedByFirstServer();
  cluster.CutOff(0);
  cluster.Write(0, 100);
  cluster.Elect(1);
  cluster.Load(1, 2);
  cluster.Heal();
  cluster.CatchUpWith(1);
  const raft_term term = cluster.server(1).current_term;
  EXPECT_EQ(seen_[0].Of(Op::kAdd), (Rounds{{2, 2}, {term, 2}, {term, 3}}));
  EXPECT_EQ(seen_[0].Judge(), Verdict::kSafe);
}

TEST_F(LibraftObserverTest, MissesNoEntryAcrossSnapshots) {
  SimulatedCluster& cluster = LedByFirstServer();
  for (unsigned i = 0; i < 3; ++i) {
    raft_set_snapshot_threshold(&cluster.server(i), 20);
    raft_set_snapshot_trailing(&cluster.server(i), 40);
  }
  cluster.Load(0, 500);
  cluster.CatchUpWith(0);
  EXPECT_GT(cluster.server(1).log.offset, 400U);
  for (const Recorder& replica : seen_) {
    EXPECT_EQ(replica.Of(Op::kAdd).size(), 500U);
    EXPECT_EQ(replica.Of(Op::kApply), replica.Of(Op::kAdd));
    EXPECT_EQ(replica.Judge(), Verdict::kSafe);
  }
}

TEST_F(LibraftObserverTest, AnInstalledSnapshotIsABase) {
  SimulatedCluster& cluster = LedByFirstServer();
  raft_set_snapshot_threshold(&cluster.server(0), 20);
  raft_set_snapshot_trailing(&cluster.server(0), 20);
  raft_set_election_timeout(&cluster.server(2), 1'000'000);
  cluster.CutOff(2);
  cluster.Load(0, 100);
  cluster.Heal();
  cluster.CatchUpWith(0);
  cluster.Load(0, 1);
  cluster.CatchUpWith(0);
  EXPECT_GT(seen_[2].Of(Op::kBase).back(), (Round{2, 60}));
  EXPECT_EQ(seen_[2].Judge(), Verdict::kSafe);
}

TEST_F(LibraftObserverTest, ReportsTheLogThatWasOnDisk) {
  SimulatedCluster& cluster = NewCluster();
  StoreEverywhere(3);
  StoreEverywhere(5);
  cluster.Start();
  EXPECT_EQ(seen_[1].Of(Op::kAdd), (Rounds{{3, 2}, {5, 3}}));
}

TEST_F(LibraftObserverTest, AForcedRecoveryIsANewBeginning) {
  SimulatedCluster& cluster = NewCluster();
  StoreEverywhere(5);
  StoreEverywhere(1);
  cluster.Start();
  cluster.Elect(0);
  cluster.Load(0, 1);
  EXPECT_EQ(seen_[0].Of(Op::kAdd), (Rounds{{6, 4}}));
  EXPECT_EQ(seen_[0].Judge(), Verdict::kSafe);
}

TEST_F(LibraftObserverTest, ARefusedEntryIsNotReported) {
  SimulatedCluster& cluster = LedByFirstServer();
  raft_fixture_io_fault(&cluster.fixture(), 0, 0, 1);
  EXPECT_THROW(cluster.Write(0, 100), std::runtime_error);
  cluster.Load(0, 1);
  EXPECT_EQ(seen_[0].Of(Op::kAdd), (Rounds{{2, 2}}));
  EXPECT_EQ(seen_[0].Judge(), Verdict::kSafe);
}

TEST_F(LibraftObserverTest, AServerOnItsOwnReportsOnlyWhatItStored) {
  SimulatedCluster& cluster = NewCluster(1);
  cluster.Start();
  cluster.Write(0, 100);
  EXPECT_EQ(seen_[0].Of(Op::kAdd), Rounds());
  cluster.RunUntil([&] { return cluster.state(0).x == 100; });
  EXPECT_EQ(seen_[0].Of(Op::kAdd).size(), 1U);
  EXPECT_EQ(seen_[0].Judge(), Verdict::kSafe);
}

TEST_F(LibraftObserverTest, RefusesToAttachLateOrTwice) {
  EXPECT_THROW(LibraftObserver(NewCluster().server(0), seen_[0]), std::logic_error);
  SimulatedCluster running;
  running.Start();
  EXPECT_THROW(LibraftObserver(running.server(0), seen_[0]), std::logic_error);
}

}  // namespace
}  // namespace qtree::libraft
