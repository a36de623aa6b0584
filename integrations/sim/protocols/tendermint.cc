// Tendermint, with block sync. Signatures are modelled, not computed: a message's sender is known,
// and a decision is passed on only after its precommits were counted. A faulty validator ignores
// its lock, shows its precommit to one peer only, and sometimes claims a polka that never was.

#include <algorithm>
#include <cstdint>
#include <map>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

#include "qtree/adapters/tendermint.h"
#include "sim/catalog.h"
#include "sim/replica.h"
#include "sim/teller.h"

namespace qtree::sim {
namespace tendermint {
namespace {

using Height = std::uint64_t;
using RoundNumber = std::uint64_t;
using BlockOrNil = std::optional<Value>;

struct BlockInRound {
  Value block;
  RoundNumber round;
};

struct Proposal {
  Value block;
  std::optional<RoundNumber> valid_round;
};
struct Prevote {
  BlockOrNil block;
};
struct Precommit {
  BlockOrNil block;
};
struct SyncRequest {};
struct Decisions {
  std::vector<BlockInRound> blocks;
};
struct Message {
  Height height;
  RoundNumber round;
  std::variant<Proposal, Prevote, Precommit, SyncRequest, Decisions> body;
};

enum class Step : std::uint8_t { kNewRound, kPropose, kPrevote, kPrecommit };

struct Disk {
  std::vector<BlockInRound> chain;
  std::uint64_t state = 0;
  RoundNumber round = 0;
  Step step = Step::kNewRound;
  std::optional<BlockInRound> locked;
  std::optional<BlockInRound> valid;
};

class Node final : public Replica<Message, Disk> {
 public:
  explicit Node(Host& host) : Replica(host) {
    disk_.step = Mistake(kSignsTwice, disk_.step, std::min(disk_.step, Step::kPropose));
  }

  // Timeouts here do not wait for a quorum of any votes, which matters to liveness alone.
  void Recount() final {
    for (Height old = 0; old < height(); ++old) tendermint_.Finalized(old, disk_.chain[old].block);
  }

  void Tick() override {
    if (disk_.step == Step::kNewRound) return StartRound(0);
    if (!TimedOut()) return;
    if (peer_ahead_) Send(*std::exchange(peer_ahead_, std::nullopt), {height(), 0, SyncRequest{}});
    if (disk_.step == Step::kPropose) return CastPrevote(std::nullopt);
    if (disk_.step == Step::kPrevote) return CastPrecommit(std::nullopt);
    StartRound(disk_.round + 1);
  }

 private:
  using Tally = std::map<std::pair<RoundNumber, BlockOrNil>, Gathering>;

  Height height() const { return disk_.chain.size(); }
  NodeId Proposer(RoundNumber round) const {
    return static_cast<NodeId>((height() + round) % host_.nodes());
  }

  void Receive(NodeId from, const Message& message) override {
    if (std::holds_alternative<SyncRequest>(message.body)) return SendChain(from, message.height);
    if (message.height > height()) peer_ahead_ = from;
    if (message.height != height()) return;
    // Safety allows a move to a later round at any time.
    if (message.round > disk_.round || disk_.step == Step::kNewRound) StartRound(message.round);
    std::visit([&](const auto& body) { On(from, message.round, body); }, message.body);
  }

  void SendChain(NodeId peer, Height first) {
    if (first >= height()) return;
    Send(peer, {first, 0, Decisions{{disk_.chain.data() + first, disk_.chain.data() + height()}}});
  }

  void StartRound(RoundNumber round) {
    disk_.round = round;
    disk_.step = Step::kPropose;
    ResetTimeout();
    if (Proposer(round) != host_.id()) return;
    host_.RecordLeading({height(), round});
    Proposal proposal = {host_.NewCommand(), std::nullopt};
    if (host_.faulty() && round > 0 && host_.random().Percent(70)) {
      proposal.valid_round = round - 1;
    } else if (disk_.valid) {
      proposal = {disk_.valid->block, disk_.valid->round};
    }
    Send(kEveryone, {height(), round, proposal});
  }

  void On(NodeId from, RoundNumber round, const Proposal& proposal) {
    if (from != Proposer(round) || round != disk_.round || disk_.step != Step::kPropose) return;
    CastPrevote(MayPrevote(proposal) ? BlockOrNil(proposal.block) : std::nullopt);
  }

  bool MayPrevote(const Proposal& proposal) {
    if (!disk_.locked || disk_.locked->block == proposal.block) return true;
    if (host_.faulty()) return true;
    // Only a polka that is no older than the lock releases it.
    const std::optional<RoundNumber>& valid_round = proposal.valid_round;
    if (!valid_round || *valid_round < disk_.locked->round) return Acts(kLockIgnored);
    return prevotes_[{*valid_round, proposal.block}].is_closed || Acts(kValidRoundUnchecked) ||
           Acts(kLockIgnored);
  }

  void CastPrevote(BlockOrNil block) {
    disk_.step = Step::kPrevote;
    tendermint_.Prevoted(height(), disk_.round, block);
    Send(kEveryone, {height(), disk_.round, Prevote{block}});
  }

  void On(NodeId from, RoundNumber round, const Prevote& prevote) {
    const Poll poll = Poll::OfView(QuorumFor::kAdd, height(), round, prevote.block.value_or(kNoop));
    teller_.Heard(poll, from);
    if (!CompletesQuorum(prevotes_[{round, prevote.block}], from, TwoThirds())) return;
    teller_.Decided(poll);
    tendermint_.PrevoteQuorum(height(), round, prevote.block);
    if (!prevote.block) host_.Record(Stat::kNilQuorums);
    if (round != disk_.round) return;
    if (prevote.block) disk_.valid = {*prevote.block, round};
    if (disk_.step == Step::kPrecommit) return;
    if (prevote.block) disk_.locked = disk_.valid;
    CastPrecommit(prevote.block);
  }

  void CastPrecommit(BlockOrNil block) {
    disk_.step = Step::kPrecommit;
    tendermint_.Precommitted(height(), disk_.round, block);
    const NodeId to = host_.faulty() && block ? host_.random().Below(host_.nodes()) : kEveryone;
    Send(to, {height(), disk_.round, Precommit{block}});
  }

  void On(NodeId from, RoundNumber round, const Precommit& precommit) {
    const Poll poll =
        Poll::OfView(QuorumFor::kCommit, height(), round, precommit.block.value_or(kNoop));
    teller_.Heard(poll, from);
    if (!CompletesQuorum(precommits_[{round, precommit.block}], from, TwoThirds())) return;
    teller_.Decided(poll);
    tendermint_.PrecommitQuorum(height(), round, precommit.block);
    if (precommit.block) return Finalize({*precommit.block, round});
    if (round == disk_.round) StartRound(round + 1);
  }

  void On(NodeId /*from*/, RoundNumber /*round*/, SyncRequest) {}  // Answered at any height.

  void On(NodeId /*from*/, RoundNumber /*round*/, const Decisions& decisions) {
    for (const BlockInRound& decided : decisions.blocks) {
      // It comes with its precommits, which perhaps only a faulty validator has counted until now.
      tendermint_.PrecommitQuorum(height(), decided.round, decided.block);
      Finalize(decided);
    }
  }

  void Finalize(BlockInRound decided) {
    disk_.state = Mix(disk_.state, decided.block);
    tendermint_.Finalized(height(), decided.block);
    tendermint_.StateHashed(height(), disk_.state);
    host_.RecordDecision(height(), decided.block);
    disk_.chain.push_back(decided);
    disk_.round = 0;
    disk_.step = Step::kNewRound;
    disk_.locked = disk_.valid = std::nullopt;
    prevotes_.clear();
    precommits_.clear();
  }

  TendermintAdapter<Host> tendermint_{host_};
  VoteTeller<Host> teller_ = NewTeller(host_, Protocol::kTendermint);
  Tally prevotes_;
  Tally precommits_;
  std::optional<NodeId> peer_ahead_;
};

}  // namespace
}  // namespace tendermint

Layout TendermintLayout(Random& /*random*/) {
  return {.nodes = 4, .twins = true, .boot = Boot<tendermint::Node>()};
}

}  // namespace qtree::sim
