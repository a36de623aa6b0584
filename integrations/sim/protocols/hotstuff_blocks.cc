// Chained HotStuff as libraries write it: a block has a parent, and apart from that a certificate.
//
// HeightNode has no views in its blocks. It votes once at each height, and builds on the tallest
// block that it has, certified or not. JolteonNode has no lock: after a timeout, the leader proves
// which certificates a quorum held. Signatures are modelled, as in hotstuff.h.

#include "qtree/adapters/hotstuff_blocks.h"

#include <algorithm>
#include <array>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <utility>
#include <variant>

#include "sim/catalog.h"
#include "sim/replica.h"
#include "sim/teller.h"

namespace qtree::sim {
namespace blocks {
namespace {

using View = std::uint64_t;  // From 1.

struct Block;
// Null is genesis. The pointers stand in for fetching blocks from peers.
using BlockRef = std::shared_ptr<const Block>;

struct Block {
  BlockId id;
  std::uint64_t position;  // In its chain.
  BlockRef parent;
  BlockRef justify;  // The block whose certificate it carries.
};

BlockId IdOf(const BlockRef& block) { return block ? block->id : BlockId{}; }
std::uint64_t HeightOf(const BlockRef& block) { return IdOf(block).height; }

// Or is the same block.
bool Extends(const BlockRef& block, const BlockRef& ancestor) {
  const BlockRef* step = &block;
  while (HeightOf(*step) > HeightOf(ancestor)) step = &(*step)->parent;
  return *step == ancestor;
}

// Its sender votes in no earlier view from then on.
struct NewView {
  View view;
  BlockRef highest_certified;
};
struct Proposal {
  View view;
  BlockRef block;
  // After a timeout: the highest certified block in a quorum of NewView messages.
  std::optional<std::uint64_t> highest_held;
};
struct Vote {
  View view;
  BlockRef block;
};
struct Certificate {
  BlockRef block;
};
using Message = std::variant<NewView, Proposal, Vote, Certificate>;

struct Disk {
  View view = 0;
  View last_led = 0;
  BlockRef last_vote;
  BlockRef highest_certified;
  BlockRef locked;
  BlockRef executed;
  std::uint64_t state = 0;
  std::set<BlockRef> reported = {nullptr};
};

class Node : public Replica<Message, Disk> {
 public:
  using Replica::Replica;

  void Recount() final {
    for (BlockRef block = disk_.executed; block != nullptr; block = block->parent) {
      hotstuff_.Certified(block->id, IdOf(block->parent));
      hotstuff_.ExecutedAfter(block->id, IdOf(block->parent));
    }
  }

  void Tick() final {
    if (TimedOut()) AskForView(disk_.view + 1);
  }

 protected:
  virtual std::uint64_t HeightAfter(const BlockRef& parent) const = 0;
  // What a correct leader builds on.
  virtual BlockRef Tail() const = 0;
  // A faulty leader's parent, on a branch of its own from this block.
  virtual BlockRef Branch(const BlockRef& from) = 0;
  virtual void OnCertified(const BlockRef& block) = 0;
  virtual void OnProposal(const Proposal& proposal) = 0;

  BlockRef NewBlock(const BlockRef& parent, const BlockRef& justify) {
    const BlockId id = {HeightAfter(parent), Mix(host_.NewCommand(), 0)};
    return std::make_shared<const Block>(
        Block{id, parent ? parent->position + 1 : 1, parent, justify});
  }

  // Votes if each rule holds, or a bug hides that it does not. The last is the variant's own.
  void VoteIf(const Proposal& proposal, bool follows_certificate, bool is_safe, const Bug& unsafe) {
    const BlockRef& block = proposal.block;
    const bool is_second = HeightOf(block) == HeightOf(disk_.last_vote);
    if (HeightOf(block) < HeightOf(disk_.last_vote) || block == disk_.last_vote) return;
    const std::array rules = {std::pair(!is_second, &kDoubleVote),
                              std::pair(follows_certificate, &kParentUnchecked),
                              std::pair(is_safe, &unsafe)};
    for (const auto& [holds, bug] : rules) {
      if (!holds && !host_.faulty() && !Has(*bug)) return;
    }
    if (!host_.faulty() && (is_second || !follows_certificate || !is_safe)) host_.RecordAct();
    disk_.last_vote = block;
    hotstuff_.Voted(block->id);
    Send(Leader(proposal.view + 1), Vote{proposal.view, block});
  }

  // A replica that finds a conflict with what it has executed goes no further.
  void Commit(const BlockRef& block) {
    hotstuff_.Committed(IdOf(block));
    Decide(block, /*execute=*/Extends(block, disk_.executed));
  }

 private:
  NodeId Leader(View view) const { return static_cast<NodeId>(view % host_.nodes()); }

  void Receive(NodeId from, const Message& message) final {
    std::visit([&](const auto& body) { this->On(from, body); }, message);
  }

  bool EnterView(View view) {
    if (view <= disk_.view) return false;
    disk_.view = view;
    new_views_ = {};
    highest_held_ = 0;
    ResetTimeout();
    return true;
  }

  void AskForView(View view) {
    if (!EnterView(view)) return;
    Send(kEveryone, NewView{view, host_.faulty() ? nullptr : disk_.highest_certified});
  }

  void On(NodeId from, const NewView& new_view) {
    AskForView(new_view.view);
    if (new_view.view != disk_.view || Leader(disk_.view) != host_.id()) return;
    NoteCertified(new_view.highest_certified);
    new_views_.Add(from);
    highest_held_ = std::max(highest_held_, HeightOf(new_view.highest_certified));
    if (new_views_.voters() >= TwoThirds()) Propose(highest_held_);
  }

  void On(NodeId from, const Proposal& proposal) {
    if (from != Leader(proposal.view)) return;
    EnterView(proposal.view);
    NoteCertified(proposal.block->justify);
    OnProposal(proposal);
  }

  void On(NodeId from, const Vote& vote) {
    const Poll poll = Poll::OfBlock(vote.block->id);
    teller_.Heard(poll, from);
    if (!CompletesQuorum(votes_[vote.block], from, TwoThirds())) return;
    teller_.Decided(poll);
    NoteCertified(vote.block);
    if (vote.view + 1 < disk_.view) return;
    if (host_.faulty() && host_.random().Percent(25)) return Abandon(vote);
    EnterView(vote.view + 1);
    Propose(std::nullopt);
  }

  void On(NodeId /*from*/, const Certificate& certificate) { NoteCertified(certificate.block); }

  // Shows the certificate to one replica, and has the rest time out without it.
  void Abandon(const Vote& vote) {
    host_.Record(Stat::kAbandonedCertificates);
    Send(host_.random().Below(host_.nodes()), Certificate{vote.block});
    disk_.highest_certified = vote.block->justify;
    AskForView(vote.view + 1);
  }

  void Propose(std::optional<std::uint64_t> highest_held) {
    if (std::exchange(disk_.last_led, disk_.view) == disk_.view) return;
    host_.RecordLeading({disk_.view});
    BlockRef justify = disk_.highest_certified;
    BlockRef parent = Tail();
    const int trick = host_.faulty() && justify ? host_.random().Below(6) : -1;
    if (trick == 0 || trick == 1) {
      host_.Record(Stat::kStaleCertificates);
      justify = Earlier(justify, &Block::justify);
      if (trick == 1) parent = Branch(justify);
    } else if (trick == 2) {
      host_.Record(Stat::kConflictingParents);
      parent = Branch(Earlier(justify, &Block::parent));
    }
    Send(kEveryone, Proposal{disk_.view, NewBlock(parent, justify), highest_held});
  }

  BlockRef Earlier(BlockRef block, BlockRef Block::*link) {
    for (int steps = host_.random().Between(1, 4); steps > 0 && block; --steps) {
      block = (*block).*link;
    }
    return block;
  }

  void NoteCertified(const BlockRef& block) {
    if (!block) return;
    for (const BlockRef* step = &block; disk_.reported.insert(*step).second;
         step = &(*step)->parent) {
      hotstuff_.Certified((*step)->id, IdOf((*step)->parent));
    }
    if (HeightOf(block) > HeightOf(disk_.highest_certified)) disk_.highest_certified = block;
    OnCertified(block);
  }

  void Decide(const BlockRef& block, bool execute) {
    if (Extends(disk_.executed, block)) return;
    Decide(block->parent, execute);
    hotstuff_.Certified(block->id, IdOf(block->parent));  // For a monitor that attached since.
    host_.RecordDecision(block->position, block->id.digest);
    if (!execute) return;
    hotstuff_.ExecutedAfter(block->id, IdOf(disk_.executed));
    disk_.executed = block;
    disk_.state = Mix(disk_.state, block->id.digest);
    hotstuff_.StateHashed(block->id, disk_.state);
  }

  HotStuffBlockAdapter<Host> hotstuff_{host_};
  VoteTeller<Host> teller_ = NewTeller(host_, Protocol::kChainedHotStuff);
  Votes new_views_;
  std::uint64_t highest_held_ = 0;
  std::map<BlockRef, Gathering> votes_;
};

class HeightNode final : public Node {
 public:
  HeightNode(Host& host, bool two_chain) : Node(host), two_chain_(two_chain) {}

 private:
  std::uint64_t HeightAfter(const BlockRef& parent) const override { return HeightOf(parent) + 1; }

  BlockRef Tail() const override {
    return Extends(tallest_, disk_.highest_certified) ? tallest_ : disk_.highest_certified;
  }

  // Blocks that nobody has seen bring it up to a height at which replicas will still vote.
  BlockRef Branch(const BlockRef& from) override {
    BlockRef block = from;
    while (HeightOf(block) < HeightOf(disk_.last_vote)) block = NewBlock(block, nullptr);
    return block;
  }

  void OnCertified(const BlockRef& block) override {
    const BlockRef& second = two_chain_ ? block : block->justify;
    if (!second) return;
    if (HeightOf(second) > HeightOf(disk_.locked)) disk_.locked = second;
    // A gap is a height at which a rival may have been certified.
    if (block->parent != block->justify || second->parent != second->justify) return;
    if (two_chain_) host_.Record(Stat::kTwoChains);
    Commit(second->justify);
  }

  void OnProposal(const Proposal& proposal) override {
    const BlockRef& block = proposal.block;
    if (Extends(block, disk_.highest_certified) && HeightOf(block) > HeightOf(Tail()))
      tallest_ = block;
    VoteIf(proposal, Extends(block->parent, block->justify),
           HeightOf(block->justify) > HeightOf(disk_.locked) || Extends(block, disk_.locked),
           kLockIgnored);
  }

  const bool two_chain_;
  BlockRef tallest_;
};

class JolteonNode final : public Node {
 public:
  using Node::Node;

 private:
  std::uint64_t HeightAfter(const BlockRef& /*parent*/) const override { return disk_.view; }
  BlockRef Tail() const override { return disk_.highest_certified; }
  BlockRef Branch(const BlockRef& from) override { return from; }

  void OnCertified(const BlockRef& block) override {
    if (HeightOf(block->justify) + 1 != HeightOf(block)) return;
    host_.Record(Stat::kTwoChains);
    Commit(block->justify);
  }

  void OnProposal(const Proposal& proposal) override {
    if (proposal.view != disk_.view) return;
    const std::uint64_t certified = HeightOf(proposal.block->justify);
    VoteIf(proposal, proposal.block->parent == proposal.block->justify,
           certified >= proposal.highest_held.value_or(proposal.view - 1), kNewViewUnchecked);
  }
};

}  // namespace
}  // namespace blocks

Layout HotStuffHeightsLayout(Random& random) {
  return {.nodes = 4, .twins = true, .boot = Boot<blocks::HeightNode>(random.Percent(33))};
}

Layout JolteonLayout(Random& /*random*/) {
  return {.nodes = 4, .twins = true, .boot = Boot<blocks::JolteonNode>()};
}

}  // namespace qtree::sim
