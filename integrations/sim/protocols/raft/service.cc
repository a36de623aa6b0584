// Taking clients' requests, and answering them.

#include "sim/protocols/raft/node.h"

namespace qtree::sim::raft {

// A request waits in a queue, and leadership may end meanwhile.
void Node::TakeRequests() {
  Random& random = host_.random();
  for (int requests = settings_.load.DrawRequests(host_); requests > 0; --requests) {
    host_.After(random.Below(10), [this] { TakeWrite(); });
  }
  if (random.Percent(50)) host_.After(random.Below(10), [this] { TakeRead(); });
}

void Node::TakeWrite() {
  if (role_ != Role::kLeader && !Acts(kDeposedLeaderAppends)) return;
  Propose(clients_.TakeWrite(), members());
  if (!Acts(kReplyBeforeCommit)) return;
  const Entry& entry = log().last();
  host_.RecordDecision(entry.index, Mix(entry.index - 1, entry.command));  // So the client is told.
  AnswerWrite(entry);
}

void Node::TakeRead() {
  if (role_ == Role::kLeader && HasCommittedInTerm()) clients_.TakeRead();
  AnswerReads();
}

void Node::AnswerWrite(const Entry& entry) {
  if (const auto answer = clients_.AnswerWrite(entry.command)) {
    raft_.Replied(entry.term, entry.index, answer->began, answer->ended);
  }
}

void Node::AnswerReads() {
  if (role_ != Role::kLeader) return;
  const auto is_quorum = [&](const Votes& votes) { return LackingCopies(votes) <= 0; };
  while (const auto answer = clients_.AnswerRead(is_quorum)) {
    if (answer->confirmed_by) teller_.Read(disk_.term, state_.last.index, *answer->confirmed_by);
    raft_.Replied(state_.last.term, state_.last.index, answer->began, answer->ended);
  }
}

}  // namespace qtree::sim::raft
