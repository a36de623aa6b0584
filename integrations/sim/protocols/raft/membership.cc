// Changing the members, one server at a time or through a joint configuration.

#include <bit>
#include <cstdint>
#include <vector>

#include "sim/protocols/raft/node.h"

namespace qtree::sim::raft {
namespace {

std::vector<std::uint64_t> IdsIn(unsigned set) {
  std::vector<std::uint64_t> ids;
  for (; set != 0; set &= set - 1) ids.push_back(std::countr_zero(set));
  return ids;
}

}  // namespace

// A configuration is in force here once it is appended, so the teller may forget every other.
void Node::TellVoters() {
  QuorumSizes sizes;
  if (settings_.quorum_shift != 0) {
    sizes.prepare = members().Lacking({}) + settings_.quorum_shift;
    sizes.commit = LackingCopies({});
  }
  teller_.Configured(0, {IdsIn(members().voters), IdsIn(members().outgoing)}, sizes);
}

void Node::ChangeMembership() {
  Members next = DrawMembers();
  if (std::popcount(next.voters) < 2) return;
  if (next.voters != members().voters || next.outgoing != members().outgoing) {
    if (!MayChangeVoters(next)) return;
    next.changed = {disk_.term, log().last().index + 1};
    teller_.Changed(disk_.term, next.changed.index, {IdsIn(next.voters), IdsIn(next.outgoing)},
                    LastChange{{members().changed.term, members().changed.index},
                               {state_.last.term, state_.last.index}});
    if (next.outgoing != 0) host_.Record(Stat::kJointChanges);
  }
  host_.Record(Stat::kMembershipChanges);
  Propose(host_.NewCommand(), next);
  TellVoters();
}

Members Node::DrawMembers() const {
  Members next = members();
  if (next.outgoing != 0) {
    next.outgoing = 0;
  } else if (settings_.changes_jointly) {
    next.outgoing = next.voters;
    next.voters = host_.random().Below(1 << host_.nodes());
    next.learners &= ~next.voters;
    if (next.voters == next.outgoing) return {};
  } else {
    // A stranger joins as a learner, a learner is promoted, and a voter leaves.
    const NodeId node = host_.random().Below(host_.nodes());
    if (members().Includes(node)) next.voters ^= 1U << node;
    if (!members().HasVoter(node)) next.learners ^= 1U << node;
  }
  return next;
}

// No earlier change may still be open, whether this leader's or a rival's.
bool Node::MayChangeVoters(const Members& next) const {
  const Members now = members();
  if (now.changed > state_.last) return HasCommittedInTerm() && Acts(kChangesOverlap);
  if (HasCommittedInTerm()) return true;
  // A rival's change meets this one in some voter, unless both move one server from an even number.
  const bool may_miss_rival =
      (now.outgoing | next.outgoing) == 0 && std::popcount(now.voters) % 2 == 0;
  return may_miss_rival ? Acts(kChangeBeforeCommit) : Has(kChangeBeforeCommit);
}

}  // namespace qtree::sim::raft
