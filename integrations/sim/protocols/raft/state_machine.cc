// Executing committed entries, and taking and loading snapshots.

#include "sim/protocols/raft/node.h"

namespace qtree::sim::raft {

void Node::LoadSnapshot() {
  state_ = log().snapshot();
  commit_ = applied_ = state_.last.index;
  raft_.InstalledSnapshot(state_.last.term, state_.last.index, state_.digest);
}

void Node::CommitUpTo(Index index) {
  commit_ = index;
  if (applied_ >= commit_) return;
  while (applied_ < commit_) Execute(log()[++applied_]);
  raft_.StateHashed(state_.last.term, state_.last.index, state_.digest);

  const Index interval = settings_.entries_per_snapshot;
  if (interval == 0 || applied_ < log().snapshot().last.index + interval) return;
  storage_.Edit().Compact(state_, settings_.spare_entries);
  host_.Record(Stat::kCompactions);
}

void Node::Execute(const Entry& entry) {
  raft_.AppliedAfter(entry.term, entry.index, state_.last.term, state_.last.index, entry.command);
  // With the index before, so that a skipped or repeated entry is a divergence too.
  host_.RecordDecision(entry.index, Mix(state_.last.index, entry.command));
  state_ = {entry, Mix(state_.digest, entry.command)};
  AnswerWrite(entry);
}

}  // namespace qtree::sim::raft
