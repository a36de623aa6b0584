// A Raft replica, with clients, leases, snapshots, learners, both kinds of membership change,
// pre-vote, leadership transfer and asynchronous storage. Each run draws which of them are in use.

#ifndef QTREE_SIM_PROTOCOLS_RAFT_NODE_H_
#define QTREE_SIM_PROTOCOLS_RAFT_NODE_H_

#include <array>
#include <cstdint>
#include <optional>
#include <variant>
#include <vector>

#include "qtree/adapters/raft.h"
#include "qtree/tellers/raft.h"
#include "sim/clients.h"
#include "sim/load.h"
#include "sim/protocols/raft/log.h"
#include "sim/protocols/raft/storage.h"
#include "sim/replica.h"

namespace qtree::sim::raft {

struct RequestPreVote {
  Position last;
};
struct PreVoteGranted {};
struct RequestVote {
  Position last;
};
struct VoteGranted {};
struct TakeOver {};
struct Append {
  Position previous;
  std::vector<Entry> entries;
  Index commit;
  Beat beat;
};
struct InstallSnapshot {
  State snapshot;
};
struct Matched {
  Index index;
  Beat beat;  // Of the append that it answers, or 0.
};
struct Mismatched {
  Index retry_from;
};
struct Message {
  Term term;  // The sender's, in a pre-vote too.
  std::variant<RequestPreVote, PreVoteGranted, RequestVote, VoteGranted, TakeOver, Append,
               InstallSnapshot, Matched, Mismatched>
      body;
};

// The term and the vote are written at once, and the log through Storage.
struct Disk {
  Term term = 0;
  std::optional<NodeId> voted_for;
  std::optional<Log> log;
};

struct Settings {
  Members founders;
  // Moves this many votes from the replication quorum to the election quorum.
  int quorum_shift;
  bool changes_members;
  bool changes_jointly;
  bool pre_votes;
  // A transfer would have to revoke a lease, so a run has one of these at most.
  enum class Extra : std::uint8_t { kNone, kTransfers, kLeases } extra;
  Load load;
  Index entries_per_message;
  Index entries_per_snapshot;  // 0 for no snapshots.
  Index spare_entries;
  Time slowest_write;
};

class Node final : public Replica<Message, Disk> {
 public:
  Node(Host& host, const Settings& settings);

  void Recount() override;
  void Tick() override;

 private:
  enum class Role : std::uint8_t { kFollower, kPreCandidate, kCandidate, kLeader };

  const Log& log() const { return storage_.log(); }
  Members members() const { return log().last().members; }
  int LackingVotes() const { return members().Lacking(votes_) + settings_.quorum_shift; }
  int LackingCopies(const Votes& copies) const {
    return members().Lacking(copies) - settings_.quorum_shift;
  }
  bool HasCommittedInTerm() const { return state_.last.term == disk_.term; }

  // node.cc
  void Receive(NodeId from, const Message& message) override;
  void ShowTeller(NodeId from, const Message& message);
  void EnterTerm(Term term);
  void Store(const Entry& entry);
  void Acknowledge(NodeId leader, Position position, Beat beat = 0);

  // election.cc
  void Stand(Role role);
  void VoteFor(NodeId candidate, Position own_last);
  void Canvass();
  void CountVote(NodeId voter);
  Position OwnLastAsVoter() const;
  bool IsUpToDate(Position candidate) const;
  void On(NodeId candidate, const RequestPreVote& request);
  void On(NodeId voter, PreVoteGranted);
  void On(NodeId candidate, const RequestVote& request);
  void On(NodeId voter, VoteGranted);
  void On(NodeId leader, TakeOver);

  // leader.cc
  void BecomeLeader();
  void Lead();
  void Propose(Value command, Members next);
  void Replicate(NodeId peer);
  void AdvanceCommit();
  bool IsDecided(Index index) const;
  void On(NodeId follower, Matched matched);
  void On(NodeId follower, Mismatched mismatched);

  // membership.cc
  void TellVoters();
  void ChangeMembership();
  Members DrawMembers() const;
  bool MayChangeVoters(const Members& next) const;

  // service.cc
  void TakeRequests();
  void TakeWrite();
  void TakeRead();
  void AnswerWrite(const Entry& entry);
  void AnswerReads();

  // follower.cc
  void Follow();
  void TruncateFrom(Index index);
  void On(NodeId leader, const Append& append);
  void On(NodeId leader, const InstallSnapshot& install);

  // state_machine.cc
  void LoadSnapshot();
  void CommitUpTo(Index index);
  void Execute(const Entry& entry);

  RaftAdapter<Host> raft_{host_};
  RaftTeller<Host> teller_{host_, static_cast<std::uint64_t>(host_.id())};
  const Settings settings_;
  // The time of boot, since a counter would go with a lost disk.
  const std::uint64_t life_ = host_.now();
  Storage storage_;
  Clients clients_{host_, settings_.extra == Settings::Extra::kLeases};

  Role role_ = Role::kFollower;
  bool voted_since_start_ = false;
  Votes votes_;
  Time leader_trusted_until_ = 0;
  std::array<Index, kMaxNodes> next_ = {};
  std::array<Index, kMaxNodes> matched_ = {};
  std::array<Index, kMaxNodes> presumed_ = {};  // What a bug starts the match indices at.

  Index commit_ = 0;
  Index applied_ = 0;
  State state_;
};

}  // namespace qtree::sim::raft

#endif  // QTREE_SIM_PROTOCOLS_RAFT_NODE_H_
