// Turns the changes to one monitor's store into events. No I/O.
//
// A version is an instance. A round is (election epoch, proposal number): the number alone will not
// do, since a lone monitor never renews it, and it is 0 at first.
//
// The store does not say which proposal won. But a monitor that accepts one and then commits its
// version, with no election or other Paxos write in between, had that commit from the same leader.
// Any other decided version is only an apply.

#ifndef QTREE_INTEGRATIONS_CEPH_HISTORY_H_
#define QTREE_INTEGRATIONS_CEPH_HISTORY_H_

#include <cstdint>
#include <optional>

#include "ceph/change.h"
#include "members/event_list.h"
#include "qtree/event.h"

namespace qtree::ceph {

class History {
 public:
  explicit History(members::EventList& events) : events_(events) {}

  // Starts, or starts again, from the whole of a store.
  void Load(const Change& store);
  // Decided versions that never showed their value are counted as lost.
  void Take(const Change& change);
  // Some changes may have been missed.
  void ForgetElection();

  // The decided versions that have been reported since the last sync. 0 if none.
  [[nodiscard]] Version first() const { return first_; }
  [[nodiscard]] Version last() const { return first_ == 0 ? 0 : store_.last_committed; }
  [[nodiscard]] bool in_sync() const { return store_.in_sync; }

 private:
  struct Store {
    Digests unreported;
    Version first_committed = 0;
    Version last_committed = 0;
    std::uint64_t election_epoch = 0;  // Odd during an election; 0 if unknown.
    bool in_sync = false;
  };
  struct Proposal {
    Version version = 0;
    Round round;
    std::uint64_t digest = 0;
  };

  void Merge(const Change& change);
  [[nodiscard]] std::optional<Proposal> ProposalIn(const Change& change) const;
  void ReportDecided(const std::optional<Proposal>& winner);

  members::EventList& events_;
  Store store_;
  std::optional<Proposal> accepted_;  // If that was the last Paxos write of this election epoch.
  Version first_ = 0;
  Version reported_through_ = 0;
};

}  // namespace qtree::ceph

#endif  // QTREE_INTEGRATIONS_CEPH_HISTORY_H_
