#include <qtree/qtree.h>
#include <qtree/ring.h>
#include <qtree/tellers.h>

#include <array>
#include <cstdint>

int main() {
  qtree::Monitor monitor({.protocol = qtree::Protocol::kRaft});
  qtree::Producer producer = monitor.NewProducer("n1");
  qtree::SharedProducer shared(producer);
  qtree::RaftAdapter raft(shared);
  raft.Appended(1, 1, 0, qtree::Digest("set x=1"));
  raft.Committed(1, 1);
  raft.Appended(2, 1, 0, qtree::Digest("set x=2"));

  const std::array<std::uint64_t, 2> ids = {1, 2};
  qtree::RaftTeller teller(producer, 1);
  teller.Configured(0, {{&ids[0], 1}});
  teller.Changed(2, 2, {{&ids[1], 1}});

  qtree::VoteTeller votes(producer, qtree::Protocol::kRaft);
  votes.SetVoters(std::array{qtree::Voter{1}});
  votes.Began({});
  votes.Decided({.round = {2, 0}, .step = qtree::QuorumFor::kLead});

  auto found = monitor.Finish().counters.violations_by_rule;
  using enum qtree::Rule;
  return found[kSkippedCommit] == 1 && found[kUnsafeChange] == 1 && found[kShortQuorum] == 1 ? 0
                                                                                             : 1;
}
