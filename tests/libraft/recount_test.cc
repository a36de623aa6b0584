#include <gtest/gtest.h>

#include <cstdint>
#include <cstdlib>
#include <deque>
#include <map>
#include <random>
#include <string>
#include <vector>

#include "libraft/simulated_cluster.h"
#include "qtree/libraft.h"
#include "qtree/qtree.h"

namespace qtree::libraft {
namespace {

// A cluster whose servers can restart. Each event's position is its source's term.
class WatchedCluster {
 public:
  explicit WatchedCluster(unsigned size, bool is_tolerant = false)
      : is_tolerant_(is_tolerant), cluster_(size) {
    for (unsigned i = 0; i < size; ++i) {
      const SourceId source = checker_.Source('n' + std::to_string(i + 1));
      seats_.push_back({this, i, source, *server(i).io, server(i).fsm});
      Observe(i);
    }
  }

  SimulatedCluster* operator->() { return &cluster_; }
  raft& server(unsigned i) { return cluster_.server(i); }
  Report Finish() { return checker_.Finish(); }
  [[nodiscard]] std::uint64_t old_term_commits() const { return old_term_commits_; }

  // The fixture cannot load a disk that has a snapshot.
  void Restart(unsigned i) {
    raft_fixture_kill(&cluster_.fixture(), i);
    raft_fixture_step_until_elapsed(&cluster_.fixture(), 100);  // Its writes return.
    const std::string address = server(i).address;
    const unsigned threshold = server(i).snapshot.threshold;
    raft_io* io = server(i).io;
    raft_close(&server(i), nullptr);
    *io = seats_[i].io;
    *static_cast<Register::State*>(seats_[i].fsm->data) = {};
    Require(raft_init(&server(i), io, seats_[i].fsm, i + 1, address.c_str()), "raft_init");
    raft_set_snapshot_threshold(&server(i), threshold);
    Observe(i);
    Require(raft_start(&server(i)), "raft_start");
    raft_fixture_revive(&cluster_.fixture(), i);
  }

  // Waits for a leader that is not `other_than`, and has it commit in its own term.
  unsigned Settle(unsigned other_than = -1U) {
    unsigned leader = 0;
    cluster_.RunUntil([&] {
      for (leader = 0; leader < seats_.size(); ++leader) {
        if (leader != other_than && server(leader).state == RAFT_LEADER) return true;
      }
      return false;
    });
    cluster_.Load(leader, 1);
    return leader;
  }

  void Assign(unsigned leader, unsigned i, int role) {
    Require(raft_assign(&server(leader), &change_, i + 1, role, nullptr), "raft_assign");
    cluster_.RunUntil([&] {
      return server(leader).state != RAFT_LEADER || server(leader).leader_state.change == nullptr;
    });
  }

 private:
  struct Seat {
    void Emit(const Event& event) const {
      const bool is_commit = event.kind() == Kind::kCommit;
      const raft& self = cluster->server(index);
      if (is_commit && event.round.major < self.current_term) ++cluster->old_term_commits_;
      const Event named = event.From(source).At(self.current_term);
      cluster->checker_.Check({&named, 1});
    }

    WatchedCluster* cluster;
    unsigned index;
    SourceId source;
    raft_io io;  // These two as they are without an observer.
    raft_fsm* fsm;
  };

  void Observe(unsigned i) {
    LibraftObserver& observer = observers_.emplace_back(server(i), seats_[i], 0, ++life_);
    if (is_tolerant_) observer.TolerateOldTermCommits();
  }

  bool is_tolerant_;
  Checker checker_{{.protocol = Protocol::kRaft, .complete = true, .max_violations = 0}};
  std::deque<Seat> seats_;
  std::deque<LibraftObserver> observers_;
  raft_change change_ = {};
  std::uint64_t life_ = 0;
  std::uint64_t old_term_commits_ = 0;
  SimulatedCluster cluster_;
};

// Stands between libraft and its observer, so it can tell libraft what never arrived.
class Forger {
 public:
  explicit Forger(raft& server) : io_(server.io) {
    start_ = io_->start;
    io_->start = [](raft_io* io, unsigned tick_ms, raft_io_tick_cb tick, raft_io_recv_cb receive) {
      receive_ = receive;
      return start_(io, tick_ms, tick, receive);
    };
  }

  void Deliver(raft_id from, raft_message message) const {
    message.server_id = from;
    message.server_address = "forged";
    receive_(io_, &message);
  }

 private:
  static inline decltype(raft_io::start) start_ = nullptr;
  static inline raft_io_recv_cb receive_ = nullptr;
  raft_io* io_;
};

// The first violation's rule, its step or flaw, and whom it convicts.
std::string Conviction(const Report& report) {
  if (report.violations.empty()) return std::string(Name(report.verdict));
  const Violation& first = report.violations[0];
  const Event& event = first.witnesses.at(0).event;
  return std::string(Name(first.rule))
      .append(" ")
      .append(event.kind() == Kind::kQuorum ? Name(event.quorum_for()) : Name(event.change().flaw))
      .append(" " + first.at_fault);
}

TEST(LibraftRecount, ACommitWithBothFollowersDeadConvictsTheLeader) {
  WatchedCluster cluster(3);
  const Forger forger(cluster.server(0));
  cluster->Start();
  cluster->Elect(0);
  cluster->Load(0, 5);
  for (const unsigned i : {1U, 2U}) raft_fixture_kill(&cluster->fixture(), i);
  cluster->Write(0, 100);
  raft_message answer = {};
  answer.type = RAFT_IO_APPEND_ENTRIES_RESULT;
  answer.append_entries_result = {cluster.server(0).current_term, 0, 7};
  forger.Deliver(2, answer);
  cluster->RunUntil([&] { return cluster->state(0).x == 100; });
  EXPECT_EQ(Conviction(cluster.Finish()), "short-quorum commit n1");
}

TEST(LibraftRecount, AnElectionWonOnAPreVoteConvictsTheWinner) {
  WatchedCluster cluster(3);
  const Forger forger(cluster.server(0));
  raft_set_pre_vote(&cluster.server(0), true);
  cluster->Start();
  // The first pre-vote starts the term, and the second arrives in it.
  cluster->RunUntil([&] {
    return raft_fixture_n_recv(&cluster->fixture(), 0, RAFT_IO_REQUEST_VOTE_RESULT) == 2;
  });
  cluster->CutOff(0);
  raft_message answer = {};
  answer.type = RAFT_IO_REQUEST_VOTE_RESULT;
  answer.request_vote_result = {2, true, raft_tribool_false};
  forger.Deliver(3, answer);
  EXPECT_EQ(Conviction(cluster.Finish()), "short-quorum lead n1");
}

// A real bug: libraft does not wait for a commit in the leader's own term.
TEST(LibraftRecount, AChangeBeforeTheFirstCommitConvictsTheLeader) {
  WatchedCluster cluster(4);
  cluster->Start();
  cluster->Elect(0);
  cluster.Assign(0, 3, RAFT_STANDBY);
  EXPECT_EQ(Conviction(cluster.Finish()), "unsafe-change before-first-commit n1");
}

// One of a server's mishaps, or an operator's changes. Returns the leader that follows it.
unsigned Disturb(WatchedCluster& cluster, unsigned leader, bool may_restart, std::mt19937& random) {
  const raft_configuration& members = cluster.server(leader).configuration;
  const auto i = static_cast<unsigned>(random() % members.n);
  unsigned voters = 0;
  for (unsigned j = 0; j < members.n; ++j) voters += members.servers[j].role == RAFT_VOTER ? 1 : 0;
  const bool votes = members.servers[i].role == RAFT_VOTER;

  if (random() % 2 == 0) {
    if (votes && voters == 1) return leader;
    const int lesser_role = random() % 2 == 0 ? RAFT_STANDBY : RAFT_SPARE;
    cluster.Assign(leader, i, votes ? lesser_role : RAFT_VOTER);
    return cluster.Settle();
  }
  if (may_restart) {
    cluster.Restart(i);
  } else if (voters >= 3) {
    cluster->CutOff(i);
    cluster->Load(cluster.Settle(i), 1 + random() % 120);
    cluster->Heal();
  }
  raft_fixture_step_until_elapsed(&cluster->fixture(), 500);
  return cluster.Settle();
}

// No log here has a dead tail, so this libraft's one fault is to commit an older term's entry.
TEST(LibraftFaults, ChangesOfVotersAndRestartsRaiseNoFalseAlarm) {
  const char* const asked = std::getenv("QTREE_LIBRAFT_SEEDS");
  std::map<Kind, std::uint64_t> totals;
  std::uint64_t miscounts = 0;
  for (unsigned seed = 0; seed < (asked != nullptr ? std::stoul(asked) : 12); ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    const bool is_tolerant = seed % 2 == 0;
    const bool may_restart = seed % 4 < 2;
    const unsigned size = 3 + seed % 3;
    WatchedCluster cluster(size, is_tolerant);
    for (unsigned i = 0; i < size; ++i) {
      raft_set_pre_vote(&cluster.server(i), true);  // A spare may not know that it is one.
      raft_fixture_set_disk_latency(&cluster->fixture(), i, 5 + (7 * seed + 11 * i) % 30);
      if (may_restart) raft_set_snapshot_threshold(&cluster.server(i), 1'000'000);
    }
    cluster->Start();
    unsigned leader = cluster.Settle();
    for (int step = 0; step < 10; ++step) leader = Disturb(cluster, leader, may_restart, random);

    const Report report = cluster.Finish();
    ASSERT_LE(report.violations.size(), is_tolerant ? 0 : cluster.old_term_commits());
    for (const Violation& violation : report.violations) {
      const Event& quorum = violation.witnesses.at(0).event;
      ASSERT_EQ(violation.rule, Rule::kShortQuorum) << Explain(violation);
      ASSERT_LT(quorum.round.major, violation.position) << "its entry is of the leader's term";
    }
    EXPECT_EQ(report.counters.invalid, 0U) << report.first_invalid;
    miscounts += report.violations.size();
    for (const auto& [kind, count] : report.coverage.events_by_kind) totals[kind] += count;
  }
  for (const Kind kind : {Kind::kQuorum, Kind::kMembers, Kind::kSnapshot}) {
    EXPECT_GT(totals[kind], 0U) << Name(kind);
  }
  EXPECT_GT(miscounts, 0U);
}

}  // namespace
}  // namespace qtree::libraft
