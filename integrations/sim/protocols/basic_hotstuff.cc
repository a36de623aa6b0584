// Basic HotStuff: a view takes one block through three rounds of votes.

#include "sim/catalog.h"
#include "sim/protocols/hotstuff.h"

namespace qtree::sim {
namespace hotstuff {
namespace {

class BasicNode final : public Node {
 public:
  using Node::Node;

 private:
  void OnProposal(const BlockRef& block) override {
    if (RespectsLock(block)) CastVote(Phase::kPrepare, block, Leader(block->view));
  }

  void OnQuorum(const Certificate& certificate) override { Send(kEveryone, certificate); }

  void OnCertificate(const Certificate& certificate) override {
    const BlockRef& block = certificate.block;
    EnterView(block->view);
    switch (certificate.phase) {
      case Phase::kPrepare:
        NoteCertified(block);
        if (Acts(kEarlyCommit)) Commit(block);
        return CastVote(Phase::kPreCommit, block, Leader(block->view));
      case Phase::kPreCommit:
        if (block->view > ViewOf(disk_.locked)) disk_.locked = block;
        return CastVote(Phase::kCommit, block, Leader(block->view));
      case Phase::kCommit:
        Commit(block);
        return AskForView(block->view + 1);
    }
  }
};

}  // namespace
}  // namespace hotstuff

Layout HotStuffLayout(Random& /*random*/) {
  return {.nodes = 4, .twins = true, .boot = Boot<hotstuff::BasicNode>()};
}

}  // namespace qtree::sim
