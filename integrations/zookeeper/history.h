// Turns one member's transactions into events. No I/O.
//
// Within an epoch, a transaction's parent is the zxid before it, whatever the log holds. Only the
// first of an epoch needs judgement, which is left to the caller.

#ifndef QTREE_INTEGRATIONS_ZOOKEEPER_HISTORY_H_
#define QTREE_INTEGRATIONS_ZOOKEEPER_HISTORY_H_

#include <absl/container/flat_hash_map.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <set>
#include <utility>

#include "members/event_list.h"
#include "zookeeper/txn_log.h"
#include "zookeeper/zxid.h"

namespace qtree::zookeeper {

// Beyond this many sessions that have yet to write, those so far give no evidence of a commit.
inline constexpr std::size_t kMaxSilentSessions = 65'536;

// What lies between two neighbouring records. A snapshot from the leader leaves no mark in the log,
// though it skips transactions and may disown the last ones.
enum class Link : std::uint8_t {
  kSameFile,  // Nothing.
  kNextFile,  // Nothing, unless a file is missing.
  kUnknown,   // The snapshots of that time are purged, or elsewhere.
  kSnapshot,
};

// The first transaction of an epoch, in one member's log.
struct Opening {
  [[nodiscard]] bool shows_parent() const { return link <= Link::kNextFile; }

  Zxid zxid = 0;
  Zxid previous = 0;
  Link link = Link::kUnknown;
  std::uint64_t digest = 0;
};

class History {
 public:
  // Gives the zxids of the member's snapshots, as they are now.
  using Snapshots = std::function<std::set<Zxid>()>;

  History(members::EventList& events, Snapshots snapshots)
      : events_(events), snapshots_(std::move(snapshots)) {}

  // `adjoins` is false if the file before has been removed.
  void BeginFile(bool adjoins) { file_link_ = adjoins ? Link::kNextFile : Link::kUnknown; }
  // Reports the transaction, unless it opens an epoch. An unexplained gap before it is a loss.
  [[nodiscard]] std::optional<Opening> Take(const Txn& txn);
  // The member has committed this. Reports as much of it as the log has reached.
  void Confirm(Zxid zxid);
  // The log is about to be read again.
  void Restart();

  [[nodiscard]] Zxid last() const { return last_; }
  [[nodiscard]] Zxid committed() const { return committed_; }

 private:
  [[nodiscard]] Link LinkTo(Zxid zxid, const std::set<Zxid>& snapshots) const;
  void CrossGapTo(Zxid zxid);
  void WatchSession(const Txn& txn);

  members::EventList& events_;
  Snapshots snapshots_;
  Link file_link_ = Link::kNextFile;
  Zxid last_ = 0;
  Zxid committed_ = 0;
  absl::flat_hash_map<std::uint64_t, Zxid> silent_sessions_;  // Where each was opened.
};

// Reports an opening whose parent is certain. A leader proposes only once a quorum has taken over
// its history, so the parent is committed.
void ReportOpening(const Opening& opening, members::EventList& events);

}  // namespace qtree::zookeeper

#endif  // QTREE_INTEGRATIONS_ZOOKEEPER_HISTORY_H_
