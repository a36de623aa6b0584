#include "zookeeper/history.h"

#include <algorithm>

namespace qtree::zookeeper {

std::optional<Opening> History::Take(const Txn& txn) {
  const Zxid zxid = txn.zxid;
  std::optional<Opening> opening;
  if (CounterOf(zxid) != 1 || last_ == zxid - 1) {
    if (last_ < zxid - 1) CrossGapTo(zxid);
    events_.Emit(Event::Add(RoundOf(zxid), RoundOf(zxid - 1), txn.digest));
  } else if (last_ < zxid) {  // A member that rejoins may log its last records twice.
    opening = Opening{zxid, last_, LinkTo(zxid, snapshots_()), txn.digest};
  }
  last_ = zxid;
  file_link_ = Link::kSameFile;
  WatchSession(txn);
  return opening;
}

// A snapshot from the leader is stored before the next record, and purging takes the oldest.
Link History::LinkTo(Zxid zxid, const std::set<Zxid>& snapshots) const {
  const auto later = snapshots.upper_bound(last_);
  if (later != snapshots.end() && *later < zxid) return Link::kSnapshot;
  return later == snapshots.begin() ? Link::kUnknown : file_link_;
}

void History::CrossGapTo(Zxid zxid) {
  const std::set<Zxid> snapshots = snapshots_();
  const bool is_covered = !snapshots.empty() && LinkTo(zxid, snapshots) >= Link::kUnknown;
  if (last_ == 0 || (is_covered && file_link_ != Link::kUnknown)) {
    events_.Emit(Event::Base(RoundOf(zxid - 1)));
  } else {
    events_.lost += std::max<std::uint64_t>(std::min(zxid - last_, CounterOf(zxid)), 2) - 1;
  }
}

void History::WatchSession(const Txn& txn) {
  if (txn.role == Txn::Role::kOpensSession) {
    if (silent_sessions_.size() == kMaxSilentSessions) silent_sessions_.clear();
    silent_sessions_[txn.session] = txn.zxid;
  } else if (const auto session = silent_sessions_.extract(txn.session)) {
    if (txn.role == Txn::Role::kNeedsOpenSession) Confirm(session.mapped());
  }
}

void History::Confirm(Zxid zxid) {
  if (EpochOf(zxid) != EpochOf(last_) || CounterOf(zxid) == 0) return;
  zxid = std::min(zxid, last_);
  if (zxid <= committed_) return;
  committed_ = zxid;
  events_.Emit(Event::Commit(RoundOf(zxid)));
}

void History::Restart() {
  file_link_ = Link::kNextFile;
  last_ = committed_ = 0;
  silent_sessions_.clear();
}

void ReportOpening(const Opening& opening, members::EventList& events) {
  events.Emit(Event::Add(RoundOf(opening.zxid), RoundOf(opening.previous), opening.digest));
  if (opening.previous != 0) events.Emit(Event::Commit(RoundOf(opening.previous)));
}

}  // namespace qtree::zookeeper
