// PBFT, without checkpoints. Signatures are modelled, not computed: a message's sender is known,
// and a certificate is only ever made by counting votes. A faulty primary sometimes ignores the
// certificates that bind it.

#include <algorithm>
#include <compare>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <variant>

#include "qtree/adapters/pbft.h"
#include "sim/catalog.h"
#include "sim/replica.h"
#include "sim/teller.h"

namespace qtree::sim {
namespace pbft {
namespace {

using View = std::uint64_t;
using Sequence = std::uint64_t;

constexpr Sequence kMaxSequencesInFlight = 2;

// What prepares and commits agree on. With a quorum of prepares, it is a certificate.
struct Proposal {
  Sequence sequence;
  View view;
  Value request;
  std::optional<View> carried_from;

  friend auto operator<=>(const Proposal&, const Proposal&) = default;
};
using Certificates = std::map<Sequence, Proposal>;

struct ViewChange {
  View view;
  Sequence executed;
  Certificates prepared;
};
struct PrePrepare {
  View view;
  Sequence sequence;
  Value request;
  // Stands for the new-view message: the highest certificates in a quorum of view changes.
  std::shared_ptr<const Certificates> proof;
};
struct Prepare {
  Proposal proposal;
};
struct Commit {
  Proposal proposal;
};
using Message = std::variant<ViewChange, PrePrepare, Prepare, Commit>;

struct Disk {
  View view = 0;
  std::optional<View> last_led;
  std::map<Sequence, Proposal> accepted;
  Certificates prepared;
  std::map<Sequence, Value> committed;
  Sequence executed = 0;  // The first that is not.
  std::uint64_t state = 0;
};

class Node final : public Replica<Message, Disk> {
 public:
  using Replica::Replica;

  void Recount() final {
    for (Sequence sequence = 0; sequence < disk_.executed; ++sequence)
      pbft_.Executed(sequence, disk_.committed.at(sequence));
  }

  void Tick() override {
    if (TimedOut()) return EnterView(disk_.view + 1);
    if (disk_.view == 0 && MayLead()) Lead();  // The first view needs no view change.
    if (proof_ && next_ < disk_.executed + kMaxSequencesInFlight && host_.random().Percent(60)) {
      Assign(host_.NewCommand());
    }
  }

 private:
  NodeId Primary(View view) const { return static_cast<NodeId>(view % host_.nodes()); }
  bool MayLead() const { return Primary(disk_.view) == host_.id() && disk_.last_led != disk_.view; }

  void Receive(NodeId from, const Message& message) override {
    std::visit([&](const auto& body) { On(from, body); }, message);
  }

  // Safety allows a move to a later view at any time, so one message from it is enough here.
  void EnterView(View view) {
    if (view <= disk_.view) return;
    disk_.view = view;
    ResetTimeout();
    view_changes_ = {};
    highest_.clear();
    proof_.reset();
    next_ = disk_.executed;
    Send(kEveryone, ViewChange{view, disk_.executed, disk_.prepared});
  }

  void On(NodeId from, const ViewChange& change) {
    const Poll poll = Poll::OfView(QuorumFor::kLead, 0, change.view);
    teller_.Heard(poll, from);
    EnterView(change.view);
    if (change.view != disk_.view || !MayLead()) return;
    for (const auto& [sequence, certificate] : change.prepared) {
      Proposal& highest = highest_.try_emplace(sequence, certificate).first->second;
      if (certificate.view > highest.view) highest = certificate;
    }
    next_ = std::min(next_, change.executed);
    view_changes_.Add(from);
    if (!Reach(view_changes_, TwoThirds())) return;
    teller_.Decided(poll);
    Lead();
  }

  void Lead() {
    disk_.last_led = disk_.view;
    host_.RecordLeading({disk_.view});
    proof_ = std::make_shared<const Certificates>(std::move(highest_));
    const bool cheat = host_.faulty() && host_.random().Percent(50);
    while (!proof_->empty() && next_ <= proof_->rbegin()->first) {
      const auto bound = proof_->find(next_);
      Assign(cheat ? host_.NewCommand() : bound == proof_->end() ? kNoop : bound->second.request);
    }
  }

  void Assign(Value request) { Send(kEveryone, PrePrepare{disk_.view, next_++, request, proof_}); }

  void On(NodeId from, const PrePrepare& offer) {
    EnterView(offer.view);
    if (offer.view != disk_.view || from != Primary(offer.view)) return;
    Proposal proposal = {offer.sequence, offer.view, offer.request, std::nullopt};
    if (const auto bound = offer.proof->find(offer.sequence); bound != offer.proof->end()) {
      ReportPrepared(bound->second);  // Perhaps only a faulty replica has held it until now.
      if (offer.request != bound->second.request && !Acts(kNewViewUnchecked)) return;
      proposal.carried_from = bound->second.view;
    }
    const auto earlier = disk_.accepted.find(offer.sequence);
    if (earlier != disk_.accepted.end() && earlier->second.view == offer.view &&
        (earlier->second == proposal || !Acts(kDoubleVote))) {
      return;
    }
    disk_.accepted[offer.sequence] = proposal;
    pbft_.SentPrepare(proposal.sequence, proposal.view, proposal.request);
    Send(kEveryone, Prepare{proposal});
  }

  void On(NodeId from, const Prepare& prepare) {
    const Proposal& proposal = prepare.proposal;
    const Poll poll =
        Poll::OfView(QuorumFor::kAdd, proposal.sequence, proposal.view, proposal.request);
    teller_.Heard(poll, from);
    Votes& prepares = prepares_[proposal];
    prepares.Add(from);
    if (proposal.view != disk_.view || !Holds(disk_.accepted, proposal)) return;
    if (Holds(disk_.prepared, proposal) || !Reach(prepares, TwoThirds())) return;
    teller_.Decided(poll);
    disk_.prepared[proposal.sequence] = proposal;
    ReportPrepared(proposal);
    pbft_.SentCommit(proposal.sequence, proposal.view, proposal.request);
    Send(kEveryone, Commit{proposal});
  }

  void On(NodeId from, const Commit& commit) {
    const Proposal& proposal = commit.proposal;
    const Poll poll =
        Poll::OfView(QuorumFor::kCommit, proposal.sequence, proposal.view, proposal.request);
    teller_.Heard(poll, from);
    if (!CompletesQuorum(commits_[proposal], from, TwoThirds())) return;
    teller_.Decided(poll);
    pbft_.Committed(proposal.sequence, proposal.view, proposal.request);
    disk_.committed.try_emplace(proposal.sequence, proposal.request);
    for (; disk_.committed.contains(disk_.executed); ++disk_.executed) {
      const Value request = disk_.committed[disk_.executed];
      disk_.state = Mix(disk_.state, request);
      pbft_.Executed(disk_.executed, request);
      pbft_.StateHashed(disk_.executed, disk_.state);
      host_.RecordDecision(disk_.executed, request);
      ResetTimeout();
    }
  }

  void ReportPrepared(const Proposal& proposal) {
    pbft_.Prepared(proposal.sequence, proposal.view, proposal.request, proposal.carried_from);
  }

  static bool Holds(const std::map<Sequence, Proposal>& proposals, const Proposal& proposal) {
    const auto found = proposals.find(proposal.sequence);
    return found != proposals.end() && found->second == proposal;
  }

  PbftAdapter<Host> pbft_{host_};
  VoteTeller<Host> teller_ = NewTeller(host_, Protocol::kPbft);
  std::map<Proposal, Votes> prepares_;
  std::map<Proposal, Gathering> commits_;
  // The primary's own.
  Votes view_changes_;
  Certificates highest_;
  std::shared_ptr<const Certificates> proof_;  // Set while leading.
  Sequence next_ = 0;
};

}  // namespace
}  // namespace pbft

Layout PbftLayout(Random& /*random*/) {
  return {.nodes = 4, .twins = true, .boot = Boot<pbft::Node>()};
}

}  // namespace qtree::sim
