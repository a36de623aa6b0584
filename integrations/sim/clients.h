// One replica's clients, whose writes and reads must be linearizable.
//
// A leader numbers its rounds of heartbeats. It answers a read once a quorum has answered a later
// round (ReadIndex), or, with leases, a round so recent that they will still vote for no one else.

#ifndef QTREE_SIM_CLIENTS_H_
#define QTREE_SIM_CLIENTS_H_

#include <array>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <vector>

#include "sim/replica.h"

namespace qtree::sim {

using Beat = std::uint64_t;  // From 1, in each term or ballot.

class Clients {
 public:
  struct Answer {
    std::uint64_t began;
    std::uint64_t ended;
    std::optional<Beat> confirmed_by = {};  // The first round after a read that had no lease.
  };
  using QuorumTest = std::function<bool(const Votes&)>;

  Clients(Host& host, bool uses_leases);

  // A follower grants a lease with each answer to a heartbeat, and votes for no one during it.
  void GrantLease();
  bool HonoursLease();

  void BeginLeading();
  Beat NextBeat();
  Beat beat() const { return beats_sent_at_.size(); }
  void Heard(NodeId follower, Beat beat);

  Value TakeWrite();
  // Nothing if this replica has no client waiting for that command.
  std::optional<Answer> AnswerWrite(Value command);

  // Only for a leader that has applied all that earlier ones may have committed.
  void TakeRead();
  // The oldest read, if it may be answered now.
  std::optional<Answer> AnswerRead(const QuorumTest& is_quorum);

 private:
  struct Read {
    std::uint64_t began;
    Beat next_beat;
    Votes heard_since;
  };

  Time Clock();
  std::uint64_t Earliest();
  std::uint64_t Latest();
  Votes WhoAnswered(Beat first) const;
  Votes WhoAnsweredSince(Time clock) const;

  Host& host_;
  bool uses_leases_;
  Time skew_ = 0;
  Time lease_granted_until_ = 0;
  std::vector<Time> beats_sent_at_;
  std::array<Beat, kMaxNodes> answered_ = {};
  std::map<Value, std::uint64_t> writes_;  // When each began.
  std::deque<Read> reads_;
};

}  // namespace qtree::sim

#endif  // QTREE_SIM_CLIENTS_H_
