// What a simulated replica is made of, and all that it can see of the world.

#ifndef QTREE_SIM_REPLICA_H_
#define QTREE_SIM_REPLICA_H_

#include <any>
#include <bit>
#include <cstdint>
#include <functional>
#include <memory>
#include <utility>

#include "qtree/event.h"
#include "sim/bug.h"
#include "sim/random.h"
#include "sim/stats.h"

namespace qtree::sim {

using NodeId = int;  // From 0. Twins share one.
using Time = int;    // A message usually takes 1 to 4 of these, and a tick about 10.
using Value = std::uint64_t;

inline constexpr NodeId kEveryone = -1;  // The sender too.
inline constexpr int kMaxNodes = 5;

inline constexpr Time kFaultsEnd = 1200;
inline constexpr Time kRunEnds = 1400;  // The calm at the end lets hidden damage reach a decision.

// No client ever sends these.
inline constexpr Value kNoop = 0;
inline constexpr Value kStop = 1;

// The machine that a replica runs on. It outlives crashes.
class Host {
 public:
  virtual ~Host() = default;

  virtual NodeId id() const = 0;
  virtual int nodes() const = 0;
  // True for both twins. Nothing that they report or decide is believed, and they have no bugs.
  virtual bool faulty() const = 0;
  virtual bool Has(const Bug& bug) const = 0;
  virtual Time now() const = 0;
  virtual Random& random() = 0;
  virtual std::any& disk() = 0;

  // A client's request, unlike any other.
  virtual Value NewCommand() = 0;
  virtual void Send(NodeId to, std::any message) = 0;
  // Runs `action` later, unless the process has crashed by then. Equal times keep their order.
  virtual void After(Time delay, std::function<void()> action) = 0;
  // For the adapters and tellers alone.
  virtual void Emit(const Event& event) = 0;

  // The rest is the simulator's own record, which the monitor never sees.
  virtual void RecordDecision(std::uint64_t position, Value value) = 0;
  // The bug has made this replica do what a correct one would not.
  virtual void RecordAct() = 0;
  virtual void RecordLeading(Round round) = 0;
  virtual void Record(Stat stat) = 0;

  // Has, for the point at which the bug makes a difference.
  bool Acts(const Bug& bug) {
    if (Has(bug)) RecordAct();
    return Has(bug);
  }
};

// A crash destroys the process, and a restart builds a new one.
class Process {
 public:
  virtual ~Process() = default;

  virtual void Tick() = 0;
  virtual void Deliver(NodeId from, const std::any& message) = 0;
  // Reports what its disk holds of the log, for a monitor that has started with it.
  virtual void Recount() = 0;
};

class Votes {
 public:
  template <typename Test>
  static Votes Where(Test has_voted) {
    Votes votes;
    for (NodeId node = 0; node < kMaxNodes; ++node) {
      if (has_voted(node)) votes.Add(node);
    }
    return votes;
  }

  void Add(NodeId voter) {
    voters_ |= 1U << voter;
    ++messages_;
  }
  bool From(NodeId voter) const { return (voters_ >> voter & 1U) != 0; }
  int voters() const { return std::popcount(voters_); }
  int Among(unsigned nodes) const { return std::popcount(voters_ & nodes); }
  int repeats() const { return messages_ - voters(); }

 private:
  unsigned voters_ = 0;
  int messages_ = 0;
};

// Votes that lead to one step, however many more arrive.
struct Gathering {
  Votes votes;
  bool is_closed = false;
};

// Only what is in `disk_` survives a crash.
template <typename Message, typename Disk>
class Replica : public Process {
 public:
  explicit Replica(Host& host)
      : host_(host), disk_(Mount(host.disk())), ticks_left_(host.random().Between(1, 4)) {}

  void Deliver(NodeId from, const std::any& message) final {
    Receive(from, std::any_cast<const Message&>(message));
  }

 protected:
  virtual void Receive(NodeId from, const Message& message) = 0;

  void Send(NodeId to, Message message) { host_.Send(to, std::move(message)); }

  bool Has(const Bug& bug) const { return host_.Has(bug); }
  bool Acts(const Bug& bug) const { return host_.Acts(bug); }
  // The right answer, or the wrong one under this bug.
  template <typename T>
  T Mistake(const Bug& bug, const T& right, const T& wrong) const {
    return right != wrong && Acts(bug) ? wrong : right;
  }

  // A miscount in these is recorded as an act, so ask only when a yes leads to a step.
  bool Suffice(const Votes& votes, int lacking) const {
    return lacking <= 0 || (lacking == 1 && Acts(kSmallQuorum)) ||
           (lacking <= votes.repeats() && (Acts(kVoteCountedTwice) || Acts(kSignerCountedTwice)));
  }
  bool Reach(const Votes& votes, int quorum) const {
    return Suffice(votes, quorum - votes.voters());
  }
  // Adds a vote. True only for the one that makes the quorum.
  bool CompletesQuorum(Gathering& gathering, NodeId voter, int quorum) const {
    if (gathering.is_closed) return false;
    gathering.votes.Add(voter);
    gathering.is_closed = Reach(gathering.votes, quorum);
    return gathering.is_closed;
  }
  int Majority() const { return host_.nodes() / 2 + 1; }
  int TwoThirds() const { return host_.nodes() * 2 / 3 + 1; }

  // Call once a tick. True after some ticks without ResetTimeout.
  bool TimedOut() {
    if (--ticks_left_ > 0) return false;
    ResetTimeout();
    return true;
  }
  void ResetTimeout() { ticks_left_ = host_.random().Between(3, 6); }

  Host& host_;
  Disk& disk_;

 private:
  static Disk& Mount(std::any& disk) {
    return disk.has_value() ? std::any_cast<Disk&>(disk) : disk.emplace<Disk>();
  }

  int ticks_left_;
};

// The cluster that a protocol asks for in one run.
struct Layout {
  int nodes = 0;
  bool twins = false;  // One node runs twice, under one identity.
  bool unequal_quorums = false;
  bool strands_leaders = false;  // Most are cut off with one follower, as soon as they win.
  std::function<std::unique_ptr<Process>(Host&)> boot;
};

template <typename R, typename... Arguments>
auto Boot(Arguments... arguments) {
  return [=](Host& host) -> std::unique_ptr<Process> {
    return std::make_unique<R>(host, arguments...);
  };
}

}  // namespace qtree::sim

#endif  // QTREE_SIM_REPLICA_H_
