// A Raft log, with the snapshot that stands for its compacted start.

#ifndef QTREE_SIM_PROTOCOLS_RAFT_LOG_H_
#define QTREE_SIM_PROTOCOLS_RAFT_LOG_H_

#include <algorithm>
#include <bit>
#include <compare>
#include <cstdint>
#include <vector>

#include "sim/replica.h"

namespace qtree::sim::raft {

using Term = std::uint64_t;
using Index = std::uint64_t;  // From 1.

// Ordered as voters compare logs.
struct Position {
  Term term = 0;
  Index index = 0;

  friend auto operator<=>(const Position&, const Position&) = default;
};

// A bit for each node.
struct Members {
  unsigned voters = 0;
  unsigned learners = 0;
  unsigned outgoing = 0;  // The second set of voters in a joint configuration.
  Position changed = {};  // The entry that last changed the voters.

  bool HasVoter(NodeId node) const { return ((voters | outgoing) >> node & 1U) != 0; }
  bool Includes(NodeId node) const { return HasVoter(node) || (learners >> node & 1U) != 0; }
  // How many more votes a majority of each set takes.
  int Lacking(const Votes& votes) const {
    const auto in = [&](unsigned set) { return std::popcount(set) / 2 + 1 - votes.Among(set); };
    return outgoing == 0 ? in(voters) : std::max(in(voters), in(outgoing));
  }
};

struct Entry : Position {
  Value command = kNoop;
  Members members;  // In force from the moment that the entry is in a log.
};

// A state machine, or a snapshot of one.
struct State {
  Entry last;
  std::uint64_t digest = 0;
};

class Log {
 public:
  explicit Log(const State& snapshot) : snapshot_(snapshot), entries_{snapshot.last} {}

  const State& snapshot() const { return snapshot_; }
  // The last entry that was compacted away.
  const Entry& base() const { return entries_.front(); }
  const Entry& last() const { return entries_.back(); }
  bool empty() const { return entries_.size() == 1; }

  // From the base to the last.
  const Entry& operator[](Index index) const { return entries_.at(index - base().index); }
  bool Holds(Position position) const {
    return position.index >= base().index && position.index <= last().index &&
           (*this)[position.index].term == position.term;
  }
  std::vector<Entry> After(Index index, Index at_most) const {
    const Entry* const first = &(*this)[index] + 1;
    return {first, first + std::min(at_most, last().index - index)};
  }

  void Append(const Entry& entry) { entries_.push_back(entry); }
  void TruncateFrom(Index index) { entries_.resize(index - base().index); }
  // Keeps up to `spare` of the entries that the snapshot covers, for followers a little behind.
  void Compact(const State& snapshot, Index spare) {
    snapshot_ = snapshot;
    const Index covered = snapshot.last.index - base().index;
    const auto dropped = static_cast<std::ptrdiff_t>(covered - std::min(covered, spare));
    entries_.erase(entries_.begin(), entries_.begin() + dropped);
  }

 private:
  State snapshot_;
  std::vector<Entry> entries_;
};

}  // namespace qtree::sim::raft

#endif  // QTREE_SIM_PROTOCOLS_RAFT_LOG_H_
