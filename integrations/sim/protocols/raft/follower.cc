// Taking entries and snapshots from a leader.

#include <algorithm>

#include "sim/protocols/raft/node.h"

namespace qtree::sim::raft {

void Node::Follow() {
  constexpr Time kShortestTimeout = 20;
  role_ = Role::kFollower;
  leader_trusted_until_ = host_.now() + kShortestTimeout;
  clients_.GrantLease();
  ResetTimeout();
}

void Node::TruncateFrom(Index index) {
  if (index > log().last().index) return;
  raft_.Truncated(log()[index].term, index);
  storage_.Edit().TruncateFrom(index);
}

void Node::On(NodeId leader, const Append& append) {
  Follow();
  // What was compacted was committed, so the leader has it too.
  if (append.previous.index < log().base().index)
    return Acknowledge(leader, log().base(), append.beat);
  if (!log().Holds(append.previous)) {
    Index retry_from = std::min(append.previous.index, log().last().index + 1);
    // Skips the whole conflicting term.
    while (retry_from <= log().last().index && retry_from > log().base().index + 1 &&
           log()[retry_from - 1].term == log()[retry_from].term) {
      --retry_from;
    }
    return Send(leader, {disk_.term, Mismatched{retry_from}});
  }

  Position matched = append.previous;
  for (const Entry& entry : append.entries) {
    matched = entry;
    if (log().Holds(entry) && !Acts(kCommittedEntryCut)) continue;
    TruncateFrom(entry.index);
    Store(entry);
  }
  // What lies past `matched` may be left over from a deposed leader.
  const Position last = log().last();
  const auto up_to = [&](Position end) {
    return std::max(commit_, std::min(append.commit, end.index));
  };
  const Index commit = Mistake(kStaleEntryApplied, up_to(matched), up_to(last));
  if (commit > commit_) {
    raft_.FollowerCommitted(disk_.term, log()[commit].term, commit);
    CommitUpTo(commit);
  }
  Acknowledge(leader, Mistake(kUnmatchedAck, matched, last), append.beat);
}

void Node::On(NodeId leader, const InstallSnapshot& install) {
  Follow();
  const Position end = install.snapshot.last;
  // A log that holds the snapshot's end stays, since what follows may have been acknowledged.
  if (end.index > commit_ && !log().Holds(end)) {
    storage_.Edit() = Log(install.snapshot);
    LoadSnapshot();
    host_.Record(Stat::kSnapshotsInstalled);
    if (Acts(kApplySkipped)) ++applied_;
  }
  Acknowledge(leader, end);
}

}  // namespace qtree::sim::raft
