// Multi-Paxos: one round of promises covers every later slot. Its variants override the parts in
// which they differ.

#ifndef QTREE_SIM_PROTOCOLS_MULTI_PAXOS_H_
#define QTREE_SIM_PROTOCOLS_MULTI_PAXOS_H_

#include <cstdint>
#include <map>
#include <optional>
#include <variant>
#include <vector>

#include "qtree/adapters/paxos.h"
#include "sim/clients.h"
#include "sim/replica.h"
#include "sim/teller.h"

namespace qtree::sim::multi_paxos {

using Slot = std::uint64_t;

struct Vote {
  Ballot ballot;
  Value value;
  bool fast = false;
};

struct Prepare {
  Ballot ballot;
  Slot first;
};
struct Promise {
  Ballot ballot;
  std::map<Slot, Vote> votes;
};
struct Accept {
  Ballot ballot;
  Slot slot;
  Value value;
};
struct Accepted {
  Slot slot;
  Vote vote;
};
struct Decided {
  Slot slot;
  Value value;
};
// Fast Paxos alone sends these two.
struct AcceptAny {
  Ballot ballot;
  Slot slot;
};
struct Request {
  Slot slot;
  Value value;
};
// A leader with clients sends the first, and gets the second back.
struct Heartbeat {
  Ballot ballot;
  Beat beat;
};
struct Following {
  Heartbeat heartbeat;
};
using Message = std::variant<Prepare, Promise, Accept, Accepted, Decided, AcceptAny, Request,
                             Heartbeat, Following>;

struct Disk {
  Ballot promised;
  std::map<Slot, Vote> votes;
  std::uint64_t next_number = 0;
  std::map<Slot, Value> decided;
  Slot executed = 0;  // The first slot that is not.
  std::uint64_t state = 0;
};

class Node : public Replica<Message, Disk> {
 public:
  // Majorities, unless `sizes` has others.
  explicit Node(Host& host, QuorumSizes sizes = {});

  void Recount() final;
  void Tick() override;

 protected:
  enum class Role : std::uint8_t { kFollower, kCandidate, kLeader };

  struct Proposal {
    Value value;
    Votes votes = {};
  };

  virtual void TakeOver();
  // A leader's turn to start on a client's command.
  virtual void Serve();
  // Finishes a slot that earlier leaders may have used.
  virtual void Recover(Slot slot);
  virtual void SendToAcceptors(const Message& message, bool is_retry);
  virtual bool IsQuorum(const Votes& votes, int size) const;

  void Receive(NodeId from, const Message& message) override;
  virtual void On(NodeId from, const Prepare& prepare);
  void On(NodeId from, const Promise& promise);
  void On(NodeId from, const Accept& accept);
  virtual void On(NodeId from, const Accepted& accepted);
  virtual void On(NodeId from, const Decided& decided);
  virtual void On(NodeId, const AcceptAny&) {}
  virtual void On(NodeId, const Request&) {}
  virtual void On(NodeId, const Heartbeat&) {}
  virtual void On(NodeId, const Following&) {}

  void Campaign();
  // False if this acceptor has promised a higher ballot.
  bool Join(Ballot ballot);
  void Propose(Slot slot, Value value, std::optional<Ballot> adopted_from = {});
  void SendAccept(Slot slot, Value value);

  PaxosAdapter<Host> paxos_{host_};
  VoteTeller<Host> teller_;
  Role role_ = Role::kFollower;
  Ballot ballot_;
  Slot next_slot_ = 0;
  std::map<Slot, Proposal> in_flight_;
  // For each slot, the votes of the highest ballot that the promises mention.
  std::map<Slot, std::vector<Vote>> highest_votes_;

 private:
  int promises_needed_;
  int votes_needed_;
  Votes promises_;
};

}  // namespace qtree::sim::multi_paxos

#endif  // QTREE_SIM_PROTOCOLS_MULTI_PAXOS_H_
