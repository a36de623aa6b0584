// Single-decree Paxos. Each replica is a proposer, an acceptor and a learner. Clients move on to a
// new register now and then, and each register is a Paxos of its own.

#include <algorithm>
#include <cstdint>
#include <map>
#include <optional>
#include <variant>

#include "qtree/adapters/paxos.h"
#include "sim/catalog.h"
#include "sim/replica.h"
#include "sim/teller.h"

namespace qtree::sim {
namespace paxos {
namespace {

constexpr Time kTimePerRegister = 120;

struct Vote {
  Ballot ballot;
  Value value;
};

struct Prepare {};
struct Promise {
  std::optional<Vote> vote;
};
struct Accept {
  Value value;
};
struct Accepted {};
struct Decided {
  Value value;
};
struct Message {
  std::uint64_t key;
  Ballot ballot;
  std::variant<Prepare, Promise, Accept, Accepted, Decided> body;
};

struct Register {
  Ballot promised;
  std::optional<Vote> vote;
  std::uint64_t next_number = 0;
  std::optional<Value> learned;
};
using Disk = std::map<std::uint64_t, Register>;

class Node final : public Replica<Message, Disk> {
 public:
  using Replica::Replica;

  void Recount() final {
    for (const auto& [key, stored] : disk_) {
      if (stored.learned) paxos_.Learned(key, *stored.learned);
    }
  }

  void Tick() override {
    const std::uint64_t key = host_.now() / kTimePerRegister;
    if (!TimedOut() || disk_[key].learned) return;
    attempt_ = {.key = key,
                .ballot = {disk_[key].next_number++, static_cast<std::uint64_t>(host_.id())}};
    Send(kEveryone, {key, attempt_->ballot, Prepare{}});
  }

 private:
  struct Attempt {
    std::uint64_t key;
    Ballot ballot;
    Votes promises = {};
    std::optional<Vote> adopted = {};
    std::optional<Value> proposed = {};
    Votes votes = {};
  };

  void Receive(NodeId from, const Message& message) override {
    Register& cell = disk_[message.key];
    cell.next_number = std::max(cell.next_number, message.ballot.number + 1);
    std::visit([&](const auto& body) { On(from, message.key, message.ballot, body); },
               message.body);
  }

  void On(NodeId from, std::uint64_t key, Ballot ballot, Prepare) {
    Register& cell = disk_[key];
    if (ballot < cell.promised) return;
    cell.promised = ballot;
    Send(from, {key, ballot, Promise{cell.vote}});
  }

  void On(NodeId from, std::uint64_t key, Ballot ballot, const Promise& promise) {
    const Poll poll = Poll::OfBallot(QuorumFor::kAdd, key, ballot);
    teller_.Heard(poll, from);
    if (!Attempting(key, ballot) || attempt_->proposed) return;
    std::optional<Vote>& adopted = attempt_->adopted;
    if (promise.vote && (!adopted || Outranks(*promise.vote, *adopted))) adopted = promise.vote;
    attempt_->promises.Add(from);
    if (!Reach(attempt_->promises, Majority())) return;

    teller_.Decided(poll);
    host_.RecordLeading({ballot.number, ballot.node});
    const Value value = adopted && !Acts(kOwnValueProposed) ? adopted->value : host_.NewCommand();
    attempt_->proposed = value;
    paxos_.Proposed(key, ballot, value, adopted ? std::optional(adopted->ballot) : std::nullopt);
    Send(kEveryone, {key, ballot, Accept{value}});
  }

  void On(NodeId from, std::uint64_t key, Ballot ballot, Accept accept) {
    Register& cell = disk_[key];
    if (ballot < cell.promised && !Acts(kPromiseIgnored)) return;
    cell.promised = std::max(cell.promised, ballot);
    cell.vote = {ballot, accept.value};
    Send(from, {key, ballot, Accepted{}});
  }

  void On(NodeId from, std::uint64_t key, Ballot ballot, Accepted) {
    const Poll poll = Poll::OfBallot(QuorumFor::kCommit, key, ballot);
    teller_.Heard(poll, from);
    if (!Attempting(key, ballot) || !attempt_->proposed) return;
    attempt_->votes.Add(from);
    if (!Reach(attempt_->votes, Majority())) return;
    teller_.Decided(poll);
    paxos_.Chosen(key, ballot, attempt_->proposed);
    Send(kEveryone, {key, ballot, Decided{*attempt_->proposed}});
    attempt_.reset();
  }

  void On(NodeId, std::uint64_t key, Ballot, Decided decided) {
    if (disk_[key].learned) return;
    disk_[key].learned = decided.value;
    paxos_.Learned(key, decided.value);
    host_.RecordDecision(key, decided.value);
  }

  bool Attempting(std::uint64_t key, Ballot ballot) const {
    return attempt_ && attempt_->key == key && attempt_->ballot == ballot;
  }

  bool Outranks(const Vote& vote, const Vote& other) const {
    return Mistake(kOldestVoteAdopted, vote.ballot > other.ballot, vote.ballot < other.ballot);
  }

  PaxosAdapter<Host> paxos_{host_};
  VoteTeller<Host> teller_ = NewTeller(host_, Protocol::kPaxos);
  std::optional<Attempt> attempt_;
};

}  // namespace
}  // namespace paxos

Layout PaxosLayout(Random& random) {
  return {.nodes = random.OneOf({3, 5}), .boot = Boot<paxos::Node>()};
}

}  // namespace qtree::sim
