// What basic and chained HotStuff share: blocks, view changes, the locking rule and execution.
//
// Signatures are modelled, not computed: a message's sender is known, and a block is passed on as
// certified only after its votes were counted. A faulty leader sometimes extends a stale block,
// and a faulty voter ignores its lock.

#ifndef QTREE_SIM_PROTOCOLS_HOTSTUFF_H_
#define QTREE_SIM_PROTOCOLS_HOTSTUFF_H_

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <utility>
#include <variant>

#include "qtree/adapters/hotstuff.h"
#include "sim/replica.h"
#include "sim/teller.h"

namespace qtree::sim::hotstuff {

using View = std::int64_t;  // From 0.

struct Block;
// Null is genesis. The pointer to the parent stands in for fetching ancestors from peers.
using BlockRef = std::shared_ptr<const Block>;

struct Block {
  View view;
  std::uint64_t height;
  Value command;    // Unique, so it serves as the block's digest.
  BlockRef parent;  // Certified.
};

inline View ViewOf(const BlockRef& block) { return block ? block->view : -1; }
inline std::uint64_t HeightOf(const BlockRef& block) { return block ? block->height : 0; }

// Chained HotStuff has the first phase only.
enum class Phase : std::uint8_t { kPrepare, kPreCommit, kCommit };

struct NewView {
  View view;
  BlockRef highest_certified;
};
struct Proposal {
  BlockRef block;
};
struct Vote {
  Phase phase;
  BlockRef block;
};
struct Certificate {
  Phase phase;
  BlockRef block;
};
using Message = std::variant<NewView, Proposal, Vote, Certificate>;

struct Disk {
  View view = -1;
  View last_led = -1;
  std::pair<View, Phase> last_vote = {-1, Phase::kCommit};
  BlockRef last_choice;
  BlockRef highest_certified;
  BlockRef locked;
  BlockRef executed;
  std::uint64_t state = 0;
};

class Node : public Replica<Message, Disk> {
 public:
  using Replica::Replica;

  void Recount() final;
  void Tick() final;

 protected:
  virtual void OnProposal(const BlockRef& block) = 0;
  // This replica has just counted a quorum of votes.
  virtual void OnQuorum(const Certificate& certificate) = 0;
  virtual void OnCertificate(const Certificate& /*certificate*/) {}

  NodeId Leader(View view) const { return static_cast<NodeId>(view % host_.nodes()); }

  // False if this replica is in that view already, or past it.
  bool EnterView(View view);
  void AskForView(View view);
  void Propose();
  void NoteCertified(const BlockRef& block);
  bool RespectsLock(const BlockRef& block) const;
  void CastVote(Phase phase, const BlockRef& block, NodeId collector);
  void Commit(const BlockRef& block);

 private:
  void Receive(NodeId from, const Message& message) final;
  void On(NodeId from, const NewView& new_view);
  void On(NodeId from, const Proposal& proposal);
  void On(NodeId from, const Vote& vote);
  void On(NodeId /*from*/, const Certificate& certificate) { OnCertificate(certificate); }
  void ReportCertified(const BlockRef& block);
  void Execute(const BlockRef& block);

  HotStuffAdapter<Host> hotstuff_{host_};
  VoteTeller<Host> teller_ = NewTeller(host_, Protocol::kHotStuff);
  Votes new_views_;
  std::map<std::pair<Value, Phase>, Gathering> votes_;
};

}  // namespace qtree::sim::hotstuff

#endif  // QTREE_SIM_PROTOCOLS_HOTSTUFF_H_
