// Chained HotStuff: one round of votes a view. A block's certificate also serves as the second
// phase of its parent and the third of its grandparent.

#include "sim/catalog.h"
#include "sim/protocols/hotstuff.h"

namespace qtree::sim {
namespace hotstuff {
namespace {

class ChainedNode final : public Node {
 public:
  using Node::Node;

 private:
  void OnProposal(const BlockRef& block) override {
    if (RespectsLock(block)) CastVote(Phase::kPrepare, block, Leader(block->view + 1));

    const BlockRef& third = block->parent;
    if (!third || !third->parent) return;
    const BlockRef& second = third->parent;
    if (second->view > ViewOf(disk_.locked)) disk_.locked = second;
    const BlockRef& first = second->parent;
    // A gap is a view in which a rival may have been certified.
    if (first && (third->view == first->view + 2 || Acts(kNonConsecutiveCommit))) Commit(first);
  }

  void OnQuorum(const Certificate& certificate) override {
    const View next = certificate.block->view + 1;
    EnterView(next);
    if (disk_.view == next) Propose();
  }
};

}  // namespace
}  // namespace hotstuff

Layout ChainedHotStuffLayout(Random& /*random*/) {
  return {.nodes = 4, .twins = true, .boot = Boot<hotstuff::ChainedNode>()};
}

}  // namespace qtree::sim
