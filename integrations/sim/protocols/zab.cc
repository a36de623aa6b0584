// ZAB: a candidate gathers promises and histories, brings a quorum up to the best of them, and only
// then proposes. There is no separate election: any replica that times out is a candidate.

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

#include "qtree/adapters/zab.h"
#include "sim/catalog.h"
#include "sim/load.h"
#include "sim/replica.h"
#include "sim/teller.h"

namespace qtree::sim {
namespace zab {
namespace {

using Epoch = std::uint64_t;
using Zxid = std::uint64_t;

// A follower further behind than this takes the leader's state instead of delivering.
constexpr std::size_t kMaxLagTransactions = 8;

struct Transaction {
  Zxid zxid;
  Value command;

  friend bool operator==(const Transaction&, const Transaction&) = default;
};
using History = std::vector<Transaction>;

Zxid LastZxid(const History& history) { return history.empty() ? 0 : history.back().zxid; }

struct State {
  std::size_t delivered = 0;
  Zxid zxid = 0;
  std::uint64_t digest = 0;
};

struct NewEpoch {};
struct Promise {
  Epoch current_epoch;
  History history;
};
struct NewLeader {
  History history;
  State state;
};
struct Propose {
  std::size_t after;  // Transactions before these.
  History transactions;
  std::size_t committed;
};
struct Ack {
  std::size_t length;
};
struct Message {
  Epoch epoch;
  std::variant<NewEpoch, Promise, NewLeader, Propose, Ack> body;
};

struct Disk {
  Epoch accepted_epoch = 0;  // The last that it promised to follow.
  Epoch current_epoch = 0;   // The last whose leader's history it took.
  History history;
};

class Node final : public Replica<Message, Disk> {
 public:
  Node(Host& host, Load load) : Replica(host), load_(load) {}

  void Recount() final {
    for (std::size_t index = 0; index < disk_.history.size(); ++index) ReportProposal(index);
  }

  void Tick() override {
    if (role_ != Role::kLeader && TimedOut()) return Campaign();
    if (role_ == Role::kLeader) Serve();
    if (role_ >= Role::kSynchronizing) Broadcast();
  }

 private:
  enum class Role : std::uint8_t { kFollower, kCandidate, kSynchronizing, kLeader };

  // A leader needs a quorum of promises, and then a quorum that has taken its history.
  Poll EpochPoll(Role role) const {
    return {.round = {disk_.accepted_epoch},
            .step = QuorumFor::kLead,
            .phase = static_cast<std::uint64_t>(role)};
  }
  Poll CommitPoll(std::size_t index) const {
    return Poll::OfZxid(QuorumFor::kCommit, disk_.history[index].zxid);
  }

  void Campaign() {
    ++disk_.accepted_epoch;
    role_ = Role::kCandidate;
    promises_ = {};
    best_ = {disk_.current_epoch, disk_.history};
    Send(kEveryone, {disk_.accepted_epoch, NewEpoch{}});
    On(host_.id(), best_);
  }

  void Receive(NodeId from, const Message& message) override {
    if (message.epoch < disk_.accepted_epoch) return;
    if (message.epoch > disk_.accepted_epoch) {
      disk_.accepted_epoch = message.epoch;
      role_ = Role::kFollower;
      ResetTimeout();
    } else if (std::holds_alternative<NewEpoch>(message.body)) {
      return;  // One promise an epoch, so one leader.
    }
    std::visit([&](const auto& body) { On(from, body); }, message.body);
  }

  void On(NodeId candidate, NewEpoch) {
    Send(candidate, {disk_.accepted_epoch, Promise{disk_.current_epoch, disk_.history}});
  }

  void On(NodeId follower, const Promise& promise) {
    teller_.Heard(EpochPoll(Role::kCandidate), follower);
    if (role_ != Role::kCandidate) return;
    const Zxid offered = LastZxid(promise.history);
    const Zxid held = LastZxid(best_.history);
    const bool is_better =
        std::pair(promise.current_epoch, offered) > std::pair(best_.current_epoch, held);
    if (Mistake(kHighestZxidWins, is_better, offered > held)) best_ = promise;
    if (!CompletesQuorum(promises_, follower, Majority())) return;
    teller_.Decided(EpochPoll(role_));
    role_ = Role::kSynchronizing;
    disk_.current_epoch = disk_.accepted_epoch;
    disk_.history = best_.history;
    committed_ = disk_.history.size();
    acked_.fill(std::nullopt);
    On(host_.id(), Ack{disk_.history.size()});
    Broadcast();
  }

  void Serve() {
    for (int requests = load_.DrawRequests(host_); requests > 0; --requests) {
      const Zxid last = std::max(LastZxid(disk_.history), disk_.current_epoch << 32);
      disk_.history.push_back({last + 1, host_.NewCommand()});
      ReportProposal(disk_.history.size() - 1);
      teller_.Heard(CommitPoll(disk_.history.size() - 1), host_.id());
    }
    acked_[host_.id()] = disk_.history.size();
  }

  void Broadcast() {
    const History& history = disk_.history;
    for (NodeId peer = 0; peer < host_.nodes(); ++peer) {
      if (peer == host_.id()) continue;
      if (const std::optional<std::size_t> after = acked_[peer]; !after) {
        Send(peer, {disk_.current_epoch, NewLeader{history, state_}});
      } else if (role_ == Role::kLeader) {
        History rest(history.data() + *after, history.data() + history.size());
        Send(peer, {disk_.current_epoch, Propose{*after, std::move(rest), committed_}});
      }
    }
  }

  void On(NodeId leader, const NewLeader& offer) {
    role_ = Role::kFollower;
    if (std::exchange(disk_.current_epoch, disk_.accepted_epoch) != disk_.accepted_epoch) {
      History by_length = offer.history;
      std::copy_n(disk_.history.begin(), std::min(disk_.history.size(), by_length.size()),
                  by_length.begin());
      disk_.history = Mistake(kDeadTailKept, offer.history, by_length);
    }
    if (offer.state.delivered > state_.delivered + kMaxLagTransactions) {
      state_ = offer.state;
      zab_.InstalledSnapshot(state_.zxid, state_.digest);
      host_.Record(Stat::kSnapshotsInstalled);
    }
    Acknowledge(leader);
  }

  void On(NodeId leader, const Propose& propose) {
    if (disk_.current_epoch != disk_.accepted_epoch || propose.after > disk_.history.size()) return;
    for (std::size_t next = disk_.history.size() - propose.after;
         next < propose.transactions.size(); ++next) {
      disk_.history.push_back(propose.transactions[next]);
    }
    DeliverUpTo(std::min(propose.committed, disk_.history.size()));
    Acknowledge(leader);
  }

  void ReportProposal(std::size_t index) {
    const auto [zxid, command] = disk_.history[index];
    zab_.Proposed(zxid, index == 0 ? 0 : disk_.history[index - 1].zxid, command);
  }

  void Acknowledge(NodeId leader) {
    ResetTimeout();
    Send(leader, {disk_.current_epoch, Ack{disk_.history.size()}});
  }

  void On(NodeId follower, Ack ack) {
    const std::size_t length = std::min(ack.length, disk_.history.size());
    teller_.Heard(EpochPoll(Role::kSynchronizing), follower);
    for (std::size_t index = committed_; index < length; ++index) {
      teller_.Heard(CommitPoll(index), follower);
    }
    if (role_ < Role::kSynchronizing) return;
    acked_[follower] = std::max(acked_[follower].value_or(0), length);
    if (role_ == Role::kSynchronizing && QuorumHolds(disk_.history.size())) {
      teller_.Decided(EpochPoll(role_));
      role_ = Role::kLeader;
      zab_.Established(disk_.current_epoch, LastZxid(disk_.history));
      host_.RecordLeading({disk_.current_epoch});
      DeliverUpTo(disk_.history.size());
    }
    while (role_ == Role::kLeader && QuorumHolds(committed_ + 1)) {
      teller_.Decided(CommitPoll(committed_));
      zab_.Committed(disk_.history[committed_].zxid);
      DeliverUpTo(++committed_);
    }
  }

  bool QuorumHolds(std::size_t length) const {
    return Reach(Votes::Where([&](NodeId node) { return acked_[node] >= length; }), Majority());
  }

  void DeliverUpTo(std::size_t length) {
    if (state_.delivered >= length) return;
    while (state_.delivered < length) {
      const auto [zxid, command] = disk_.history[state_.delivered];
      ReportProposal(state_.delivered);  // For a monitor that attached since.
      zab_.DeliveredAfter(zxid, state_.zxid, command);
      host_.RecordDecision(state_.delivered, command);
      state_ = {state_.delivered + 1, zxid, Mix(state_.digest, command)};
    }
    zab_.StateHashed(state_.zxid, state_.digest);
  }

  ZabAdapter<Host> zab_{host_};
  VoteTeller<Host> teller_ = NewTeller(host_, Protocol::kZab);
  Load load_;
  Role role_ = Role::kFollower;
  Gathering promises_;
  Promise best_ = {};
  // How much of this epoch's history each node holds; nothing until it has taken that history.
  std::array<std::optional<std::size_t>, kMaxNodes> acked_ = {};
  // Inherited, or held by a quorum. After a fork, what it has delivered may be another history.
  std::size_t committed_ = 0;
  State state_;
};

}  // namespace
}  // namespace zab

Layout ZabLayout(Random& random) {
  return {.nodes = random.OneOf({3, 5}), .boot = Boot<zab::Node>(Load(random))};
}

}  // namespace qtree::sim
