// What a replica does in every role, and the settings that a run draws.

#include "sim/protocols/raft/node.h"

#include "sim/catalog.h"

namespace qtree::sim {
namespace raft {
namespace {

Log& OpenLog(Disk& disk, Members founders) {
  return disk.log ? *disk.log : disk.log.emplace(State{.last = {{}, kNoop, founders}});
}

}  // namespace

Node::Node(Host& host, const Settings& settings)
    : Replica(host),
      settings_(settings),
      storage_(host, OpenLog(disk_, settings.founders), settings.slowest_write) {
  raft_.Restarted(log().last().term, log().last().index, life_);
  if (log().snapshot().last.index > 0) LoadSnapshot();
  applied_ = Mistake(kApplyDoubled, applied_, log().base().index);
}

void Node::Recount() {
  for (Index index = log().base().index + 1; index <= log().last().index; ++index)
    raft_.Appended(log()[index].term, index, log()[index - 1].term, log()[index].command);
}

void Node::Tick() {
  if (role_ == Role::kLeader) return Lead();
  if (TimedOut()) return Stand(settings_.pre_votes ? Role::kPreCandidate : Role::kCandidate);
  Canvass();
}

void Node::Receive(NodeId from, const Message& message) {
  ShowTeller(from, message);
  if (message.term < disk_.term) return;
  if (message.term > disk_.term) EnterTerm(message.term);
  std::visit([&](const auto& body) { On(from, body); }, message.body);
}

void Node::ShowTeller(NodeId from, const Message& message) {
  if (std::holds_alternative<VoteGranted>(message.body)) teller_.Granted(message.term, from);
  if (const auto* matched = std::get_if<Matched>(&message.body)) {
    if (from == host_.id()) return teller_.Stored(message.term, matched->index);
    teller_.Acknowledged(message.term, from, matched->index);
    teller_.Confirmed(message.term, from, matched->beat);
  }
}

void Node::EnterTerm(Term term) {
  disk_.term = term;
  disk_.voted_for.reset();
  role_ = Role::kFollower;
}

void Node::Store(const Entry& entry) {
  raft_.Appended(entry.term, entry.index, log().last().term, entry.command);
  storage_.Edit().Append(entry);
}

// A leader sends this to itself, so its own copy counts only once it is on disk.
void Node::Acknowledge(NodeId leader, Position position, Beat beat) {
  const auto reply = [this, leader, position, beat, term = disk_.term] {
    if (term != disk_.term && !Acts(kAckAfterVote)) return;
    raft_.Acknowledged(term, position.term, position.index, life_);
    Send(leader, {term, Matched{position.index, beat}});
  };
  if (disk_.log->Holds(position) || !Acts(kUnsyncedTailLost)) return storage_.Sync(reply);
  storage_.Sync([] {});
  reply();
}

}  // namespace raft

Layout RaftLayout(Random& random) {
  struct Shape {
    int nodes;
    raft::Members founders;
    int quorum_shift = 0;
    bool strands_leaders = false;
  };
  const auto shape = random.OneOf<Shape>({{3, {0b111}},
                                          {4, {0b111, 0b1000}},
                                          {5, {0b111, 0b1000}},
                                          {5, {0b11111}},
                                          {5, {0b11111}, 0, true},
                                          {5, {0b11111}, 1}});
  using enum raft::Settings::Extra;
  // A braced list is evaluated in order.
  const raft::Settings settings = {.founders = shape.founders,
                                   .quorum_shift = shape.quorum_shift,
                                   // Only majorities are sure to overlap across a change.
                                   .changes_members = shape.quorum_shift == 0 && random.Percent(50),
                                   .changes_jointly = random.Percent(40),
                                   .pre_votes = random.Percent(30),
                                   .extra = random.OneOf({kNone, kTransfers, kTransfers, kLeases}),
                                   .load = Load(random),
                                   .entries_per_message = random.OneOf<raft::Index>({1, 1, 2, 8}),
                                   .entries_per_snapshot = random.OneOf<raft::Index>({0, 1, 1, 8}),
                                   .spare_entries = random.OneOf<raft::Index>({0, 2}),
                                   .slowest_write = random.OneOf({0, 5, 25})};
  return {.nodes = shape.nodes,
          .unequal_quorums = shape.quorum_shift != 0,
          .strands_leaders = shape.strands_leaders,
          .boot = Boot<raft::Node>(settings)};
}

}  // namespace qtree::sim
