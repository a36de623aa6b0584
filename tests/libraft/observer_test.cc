#include <gtest/gtest.h>

#include <array>
#include <cstdint>
#include <cstdlib>
#include <deque>
#include <map>
#include <optional>
#include <random>
#include <stdexcept>
#include <string>
#include <vector>

#include "libraft/simulated_cluster.h"
#include "qtree/libraft.h"
#include "qtree/qtree.h"

namespace qtree::libraft {
namespace {

using Rounds = std::vector<Round>;

struct Recorder {
  void Emit(const Event& event) { events.push_back(event.From(1)); }

  [[nodiscard]] Rounds Of(Kind kind) const {
    Rounds rounds;
    for (const Event& event : events) {
      if (event.kind() == kind) rounds.push_back(event.round);
    }
    return rounds;
  }

  // What a monitor inside this one replica would say.
  [[nodiscard]] Verdict Judge() const { return Check().verdict; }
  [[nodiscard]] Report Check() const {
    Checker checker({.protocol = Protocol::kRaft, .complete = true});
    checker.Source("replica");
    checker.Check(events);
    return checker.Finish();
  }

  std::vector<Event> events;
};

class LibraftObserverTest : public testing::Test {
 protected:
  static constexpr std::uint64_t kGroup = 7;
  static constexpr std::uint64_t kLife = 9;

  SimulatedCluster& NewCluster(unsigned size = 3) {
    cluster_.emplace(size);
    for (unsigned i = 0; i < size; ++i) {
      observers_.emplace_back(cluster_->server(i), seen_[i], kGroup, life_);
    }
    return *cluster_;
  }

  SimulatedCluster& LedByFirstServer() {
    NewCluster().Start();
    cluster_->Elect(0);
    return *cluster_;
  }

  // Leaves `follower` so far behind that it needs one, and then writes once more.
  void InstallSnapshot(unsigned leader, unsigned follower) {
    raft_set_snapshot_threshold(&cluster_->server(leader), 20);
    raft_set_snapshot_trailing(&cluster_->server(leader), 20);
    raft_set_election_timeout(&cluster_->server(follower), 1'000'000);
    cluster_->CutOff(follower);
    cluster_->Load(leader, 100);
    cluster_->Heal();
    cluster_->CatchUpWith(leader);
    cluster_->Load(leader, 1);
    cluster_->CatchUpWith(leader);
  }

  void StoreEverywhere(raft_term term) {
    for (unsigned i = 0; i < cluster_->fixture().n; ++i) {
      raft_entry entry = {term, RAFT_BARRIER, {raft_calloc(1, 8), 8}, nullptr};
      raft_fixture_add_entry(&cluster_->fixture(), i, &entry);
      raft_fixture_set_term(&cluster_->fixture(), i, 5);
    }
  }

  std::optional<std::uint64_t> life_ = kLife;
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
  std::vector<Event> expected = {Event::Base({1, 1}),
                                 Event::Restart({1, 1}, kLife),
                                 Event::Vote({2, 0}, 1, {1, 1}),
                                 Event::Quorum(QuorumFor::kLead, {2, 0}, {3, 2}),
                                 Event::Lead({2, 0}),
                                 Event::Add({2, 2}, {1, 1}, value),
                                 Event::Ack({2, 2}, kLife),
                                 Event::Quorum(QuorumFor::kCommit, {2, 2}, {3, 2}),
                                 Event::Commit({2, 2}),
                                 Event::ApplyAfter({2, 2}, {1, 1}, value)};
  for (Event& event : expected) event = event.InGroup(kGroup).From(1);
  for (Event& event : seen_[0].events) event = event.Indexed(false);
  EXPECT_EQ(seen_[0].events, expected);
}

TEST_F(LibraftObserverTest, WithoutALifeEveryEventIsOneOfTheSixOps) {
  life_ = std::nullopt;
  SimulatedCluster& cluster = LedByFirstServer();
  cluster.CutOff(0);
  cluster.Write(0, 100);
  cluster.Elect(1);
  cluster.Load(1, 2);
  cluster.Heal();
  cluster.CatchUpWith(1);
  InstallSnapshot(1, 2);
  EXPECT_GT(seen_[2].Of(Kind::kBase).back().minor, 60U);
  for (const Recorder& replica : seen_) {
    for (const Event& event : replica.events) EXPECT_LE(event.op, Op::kState);
    EXPECT_EQ(replica.Judge(), Verdict::kSafe);
  }
}

TEST_F(LibraftObserverTest, APreVoteIsNoVote) {
  SimulatedCluster& cluster = NewCluster();
  for (unsigned i = 0; i < 3; ++i) raft_set_pre_vote(&cluster.server(i), true);
  cluster.Start();
  cluster.CutOff(2);
  cluster.Elect(0);
  cluster.RunUntil([&] { return cluster.server(2).state == RAFT_CANDIDATE; });
  EXPECT_EQ(seen_[0].Of(Kind::kVote), (Rounds{{2, 0}}));
  EXPECT_EQ(seen_[1].Of(Kind::kVote), (Rounds{{2, 0}}));
  EXPECT_EQ(seen_[2].Of(Kind::kVote), Rounds());
}

TEST_F(LibraftObserverTest, AnEntryIsAcknowledgedOnlyOnceItIsStored) {
  SimulatedCluster& cluster = LedByFirstServer();
  raft_fixture_set_disk_latency(&cluster.fixture(), 2, 500);
  cluster.Load(0, 1);
  EXPECT_EQ(seen_[2].Of(Kind::kAdd), (Rounds{{2, 2}}));
  EXPECT_EQ(seen_[2].Of(Kind::kAck), Rounds());
  cluster.CatchUpWith(0);
  EXPECT_EQ(seen_[2].Of(Kind::kAck), (Rounds{{2, 2}}));
}

TEST_F(LibraftObserverTest, ACommandThatIsSkippedOrRepeatedIsAGap) {
  SimulatedCluster& cluster = LedByFirstServer();
  cluster.Load(0, 1);
  cluster.CatchUpWith(0);
  cluster.Load(0, 1);
  ASSERT_EQ(cluster.server(1).last_applied, 2U);
  cluster.server(1).last_applied = cluster.server(1).commit_index = 3;
  cluster.server(2).last_applied = 1;
  cluster.Load(0, 1);
  cluster.RunUntil([&] { return cluster.state(1).x == 3 && cluster.state(2).x == 3; });
  EXPECT_EQ(seen_[0].Judge(), Verdict::kSafe);
  EXPECT_EQ(seen_[1].Check().violations.at(0).rule, Rule::kApplyGap);
  EXPECT_EQ(seen_[2].Check().violations.at(0).rule, Rule::kApplyGap);
}

TEST_F(LibraftObserverTest, ReportsABarrierThatNeverReachesTheStateMachine) {
  SimulatedCluster& cluster = LedByFirstServer();
  struct raft_barrier barrier = {};
  ASSERT_EQ(raft_barrier(&cluster.server(0), &barrier, nullptr), 0);
  cluster.RunUntil([&] { return cluster.server(2).last_applied == 2; });
  EXPECT_EQ(seen_[0].Of(Kind::kCommit), (Rounds{{2, 2}}));
  EXPECT_EQ(seen_[2].Of(Kind::kApply), (Rounds{{2, 2}}));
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
  EXPECT_EQ(seen_[0].Of(Kind::kAdd), (Rounds{{2, 2}, {term, 2}, {term, 3}}));
  EXPECT_EQ(seen_[0].Of(Kind::kTruncate), (Rounds{{2, 2}}));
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
    EXPECT_EQ(replica.Of(Kind::kAdd).size(), 500U);
    EXPECT_EQ(replica.Of(Kind::kApply), replica.Of(Kind::kAdd));
    EXPECT_EQ(replica.Judge(), Verdict::kSafe);
  }
}

TEST_F(LibraftObserverTest, ReportsASnapshotThatIsInstalledButNotOneThatIsTaken) {
  LedByFirstServer();
  InstallSnapshot(0, 2);
  EXPECT_EQ(seen_[0].Of(Kind::kSnapshot), Rounds());
  EXPECT_GT(seen_[2].Of(Kind::kSnapshot).at(0), (Round{2, 60}));
  EXPECT_EQ(seen_[2].Of(Kind::kTruncate), Rounds());
  EXPECT_EQ(seen_[2].Judge(), Verdict::kSafe);
}

TEST_F(LibraftObserverTest, ReportsTheLogThatWasOnDisk) {
  SimulatedCluster& cluster = NewCluster();
  StoreEverywhere(3);
  StoreEverywhere(5);
  cluster.Start();
  EXPECT_EQ(seen_[1].Of(Kind::kAdd), (Rounds{{3, 2}, {5, 3}}));
  EXPECT_EQ(seen_[1].Of(Kind::kRestart), (Rounds{{5, 3}}));
}

TEST_F(LibraftObserverTest, ARestartedFollowerDoesNotWaitForOldCommits) {
  SimulatedCluster& cluster = NewCluster();
  StoreEverywhere(3);
  cluster.Start();
  cluster.Elect(0);
  cluster.RunUntil([&] { return cluster.server(1).last_applied >= 2; });
  cluster.CatchUpWith(0);
  ASSERT_EQ(seen_[1].Of(Kind::kCommit), Rounds());
  EXPECT_EQ(seen_[1].Judge(), Verdict::kSafe);
}

TEST_F(LibraftObserverTest, AForcedRecoveryIsANewBeginning) {
  SimulatedCluster& cluster = NewCluster();
  StoreEverywhere(5);
  StoreEverywhere(1);
  cluster.Start();
  cluster.Elect(0);
  cluster.Load(0, 1);
  EXPECT_EQ(seen_[0].Of(Kind::kAdd), (Rounds{{6, 4}}));
  EXPECT_EQ(seen_[0].Judge(), Verdict::kSafe);
}

TEST_F(LibraftObserverTest, ARefusedEntryIsNotReported) {
  SimulatedCluster& cluster = LedByFirstServer();
  raft_fixture_io_fault(&cluster.fixture(), 0, 0, 1);
  EXPECT_THROW(cluster.Write(0, 100), std::runtime_error);
  cluster.Load(0, 1);
  EXPECT_EQ(seen_[0].Of(Kind::kAdd), (Rounds{{2, 2}}));
  EXPECT_EQ(seen_[0].Judge(), Verdict::kSafe);
}

TEST_F(LibraftObserverTest, AServerOnItsOwnReportsOnlyWhatItStored) {
  SimulatedCluster& cluster = NewCluster(1);
  cluster.Start();
  cluster.Write(0, 100);
  EXPECT_EQ(seen_[0].Of(Kind::kAdd), Rounds());
  cluster.RunUntil([&] { return cluster.state(0).x == 100; });
  EXPECT_EQ(seen_[0].Of(Kind::kAdd).size(), 1U);
  EXPECT_EQ(seen_[0].Judge(), Verdict::kSafe);
}

unsigned AwaitLeader(SimulatedCluster& cluster, std::optional<unsigned> other_than = {}) {
  unsigned leader = 0;
  cluster.RunUntil([&] {
    for (leader = 0; leader < 3; ++leader) {
      if (leader != other_than && cluster.server(leader).state == RAFT_LEADER) return true;
    }
    return false;
  });
  return leader;
}

// Each leader commits in its own term, and is cut off only with all servers level. So this
// libraft's bugs stay out of reach, and any alarm is false.
TEST(LibraftFaults, ElectionsDeadTailsAndSnapshotsRaiseNoAlarm) {
  const char* const asked = std::getenv("QTREE_LIBRAFT_SEEDS");
  std::map<Kind, std::uint64_t> totals;
  for (unsigned seed = 0; seed < (asked != nullptr ? std::stoul(asked) : 8); ++seed) {
    std::mt19937 random(seed);
    const auto below = [&](unsigned limit) { return static_cast<unsigned>(random() % limit); };
    Monitor monitor({.protocol = Protocol::kRaft, .complete = true});
    SimulatedCluster cluster;
    for (unsigned i = 0; i < 3; ++i) {
      raft_set_pre_vote(&cluster.server(i), seed % 2 == 1);
      raft_fixture_set_disk_latency(&cluster.fixture(), i, 5 + below(30));
    }
    cluster.ReportTo(monitor);
    cluster.Start();
    // Not both: the fixture overruns its disk if that is truncated after a snapshot was installed.
    const bool dead_tails = seed % 4 < 2;
    for (int term = 0; term < 4; ++term) {
      const unsigned deposed = AwaitLeader(cluster);
      cluster.CutOff(deposed);
      for (unsigned dead = dead_tails ? below(3) : 0; dead > 0; --dead) cluster.Write(deposed, 0);
      const unsigned leader = AwaitLeader(cluster, deposed);
      cluster.Load(leader, 3 + below(dead_tails ? 30 : 150));
      cluster.Heal();
      cluster.CatchUpWith(leader);
    }
    const Report report = monitor.Finish();
    ASSERT_EQ(report.verdict, Verdict::kSafe) << "seed " << seed;
    for (const auto& [kind, count] : report.coverage.events_by_kind) totals[kind] += count;
  }
  for (const Kind kind : {Kind::kSnapshot, Kind::kVote, Kind::kAck, Kind::kTruncate}) {
    EXPECT_GT(totals[kind], 0U) << Name(kind);
  }
}

TEST_F(LibraftObserverTest, RefusesToAttachLateOrTwice) {
  EXPECT_THROW(LibraftObserver(NewCluster().server(0), seen_[0]), std::logic_error);
  SimulatedCluster running;
  running.Start();
  EXPECT_THROW(LibraftObserver(running.server(0), seen_[0]), std::logic_error);
}

}  // namespace
}  // namespace qtree::libraft
