// Raft, with majorities or with a larger election quorum and a smaller replication quorum.

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <variant>
#include <vector>

#include "qtree/adapters/raft.h"
#include "sim/catalog.h"
#include "sim/replica.h"

namespace qtree::sim {
namespace raft {
namespace {

using Term = std::uint64_t;
using Index = std::uint64_t;  // From 1.

struct Entry {
  Term term;
  Value command;
};

struct RequestVote {
  Term last_term;
  Index last_index;
};
struct VoteGranted {};
struct Append {
  Index previous_index;
  Term previous_term;
  std::vector<Entry> entries;
  Index commit;
};
struct Matched {
  Index index;
};
struct Mismatched {
  Index retry_from;
};
struct Message {
  Term term;
  std::variant<RequestVote, VoteGranted, Append, Matched, Mismatched> body;
};

struct Disk {
  Term term = 0;
  std::optional<NodeId> voted_for;
  std::vector<Entry> log;
};

struct Settings {
  int election_quorum;
  int replication_quorum;
  Index entries_per_message;
};

class Node final : public Replica<Message, Disk> {
 public:
  Node(Host& host, Settings settings) : Replica(host), settings_(settings) {
    if (Has(kVoteNotPersisted)) disk_.voted_for.reset();
  }

  void Tick() override {
    if (role_ == Role::kLeader) {
      if (host_.random().Percent(50)) Store({disk_.term, host_.NewCommand()});
      for (NodeId peer = 0; peer < host_.nodes(); ++peer) Replicate(peer);
    } else if (TimedOut()) {
      EnterTerm(disk_.term + 1);
      role_ = Role::kCandidate;
      disk_.voted_for = host_.id();
      RequestVotes();
    } else if (role_ == Role::kCandidate) {
      RequestVotes();
    }
  }

 private:
  enum class Role : std::uint8_t { kFollower, kCandidate, kLeader };

  Index LastIndex() const { return disk_.log.size(); }
  Term TermAt(Index index) const { return index == 0 ? 0 : disk_.log[index - 1].term; }

  void Receive(NodeId from, const Message& message) override {
    if (message.term < disk_.term) return;
    if (message.term > disk_.term) EnterTerm(message.term);
    std::visit([&](const auto& body) { On(from, body); }, message.body);
  }

  void EnterTerm(Term term) {
    disk_.term = term;
    disk_.voted_for.reset();
    role_ = Role::kFollower;
    votes_ = {};
  }

  void RequestVotes() {
    Send(kEveryone, {disk_.term, RequestVote{TermAt(LastIndex()), LastIndex()}});
  }

  void On(NodeId candidate, const RequestVote& request) {
    const bool up_to_date = Has(kLongestLogWins) || request.last_term == TermAt(LastIndex())
                                ? request.last_index >= LastIndex()
                                : request.last_term > TermAt(LastIndex());
    if (!up_to_date || disk_.voted_for.value_or(candidate) != candidate) return;
    disk_.voted_for = candidate;
    if (role_ == Role::kFollower) ResetTimeout();
    Send(candidate, {disk_.term, VoteGranted{}});
  }

  void On(NodeId voter, VoteGranted) {
    if (role_ != Role::kCandidate) return;
    votes_.Add(voter);
    if (!Reach(votes_, settings_.election_quorum)) return;
    role_ = Role::kLeader;
    raft_.Elected(disk_.term);
    host_.RecordLeading({disk_.term});
    next_.fill(LastIndex() + 1);
    matched_.fill(0);
  }

  void Store(const Entry& entry) {
    raft_.Appended(entry.term, LastIndex() + 1, TermAt(LastIndex()), entry.command);
    disk_.log.push_back(entry);
  }

  void Replicate(NodeId peer) {
    if (peer == host_.id()) return;
    const Index previous = next_[peer] - 1;
    const Index last = std::min(LastIndex(), previous + settings_.entries_per_message);
    std::vector<Entry> entries(disk_.log.data() + previous, disk_.log.data() + last);
    Send(peer, {disk_.term, Append{previous, TermAt(previous), std::move(entries), commit_}});
  }

  void On(NodeId leader, const Append& append) {
    role_ = Role::kFollower;
    ResetTimeout();
    Index index = append.previous_index;
    if (index > LastIndex()) return Send(leader, {disk_.term, Mismatched{LastIndex() + 1}});
    if (TermAt(index) != append.previous_term) {
      while (TermAt(index - 1) == TermAt(index)) --index;  // Skips the whole conflicting term.
      return Send(leader, {disk_.term, Mismatched{index}});
    }
    for (const Entry& entry : append.entries) {
      ++index;
      if (index <= LastIndex() && TermAt(index) == entry.term) continue;
      disk_.log.resize(index - 1);
      Store(entry);
    }
    // What lies past `index` may be left over from a deposed leader.
    const Index commit = std::min(append.commit, Has(kStaleEntryApplied) ? LastIndex() : index);
    if (commit > commit_) {
      raft_.FollowerCommitted(disk_.term, TermAt(commit), commit);
      ApplyUpTo(commit);
    }
    Send(leader, {disk_.term, Matched{Has(kUnmatchedAck) ? LastIndex() : index}});
  }

  void On(NodeId follower, Matched matched) {
    if (role_ != Role::kLeader) return;
    const Index index = std::min(matched.index, LastIndex());
    matched_[follower] = std::max(matched_[follower], index);
    AdvanceCommit();
    if (index < next_[follower]) return;
    next_[follower] = index + 1;
    if (index < LastIndex()) Replicate(follower);
  }

  void On(NodeId follower, Mismatched mismatched) {
    if (role_ != Role::kLeader || mismatched.retry_from >= next_[follower]) return;
    next_[follower] = mismatched.retry_from;
    Replicate(follower);
  }

  void AdvanceCommit() {
    for (Index index = LastIndex(); index > commit_; --index) {
      // An entry of an older term can be overwritten however many copies it has.
      if (TermAt(index) != disk_.term && !Has(kOldTermCommit)) return;
      Votes copies;
      for (NodeId node = 0; node < host_.nodes(); ++node) {
        if (node == host_.id() || matched_[node] >= index) copies.Add(node);
      }
      if (Reach(copies, settings_.replication_quorum)) {
        raft_.Committed(TermAt(index), index);
        return ApplyUpTo(index);
      }
    }
  }

  void ApplyUpTo(Index commit) {
    while (commit_ < commit) {
      const Entry& entry = disk_.log[commit_++];
      state_ = Mix(state_, entry.command);
      raft_.Applied(entry.term, commit_, entry.command);
      host_.RecordDecision(commit_, entry.command);
    }
    raft_.StateHashed(TermAt(commit_), commit_, state_);
  }

  RaftAdapter<Host> raft_{host_};
  Settings settings_;
  Role role_ = Role::kFollower;
  Votes votes_;
  std::array<Index, kMaxNodes> next_ = {};
  std::array<Index, kMaxNodes> matched_ = {};
  Index commit_ = 0;
  std::uint64_t state_ = 0;
};

}  // namespace
}  // namespace raft

Layout RaftLayout(Random& random) {
  struct Sizes {
    int nodes, election, replication;
  };
  const auto sizes = random.OneOf<Sizes>({{3, 2, 2}, {3, 2, 2}, {5, 3, 3}, {5, 4, 2}});
  const raft::Settings settings = {sizes.election, sizes.replication,
                                   random.OneOf<raft::Index>({1, 1, 2, 8})};
  return {.nodes = sizes.nodes,
          .unequal_quorums = sizes.election != sizes.replication,
          .boot = Boot<raft::Node>(settings)};
}

}  // namespace qtree::sim
