// When each other monitor was last heard, and how far values have been compared. Thread-safe.

#ifndef QTREE_REPORT_PEERS_H_
#define QTREE_REPORT_PEERS_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "check/account/tally.h"
#include "qtree/report.h"

namespace qtree::internal {

class Peers {
 public:
  // Beyond these, the one that was heard least recently gives way.
  static constexpr std::size_t kMaxPeers = 256;
  static constexpr std::size_t kMaxGroupsOfPeer = 16;

  void NoteHeard(const std::string& name, std::uint64_t group, Tick now, std::uint32_t our_resets,
                 std::uint32_t their_resets);
  // Follows NoteHeard. `entry` is as in a ValueSum.
  void NoteCompared(const std::string& name, std::uint64_t group, Round entry);

  // By name and group.
  std::vector<Peer> List(Protocol protocol, Tick now) const;

  // Until its next bulletin, nobody waits for that peer (or any) in that group (or any).
  void Release(const std::optional<std::string>& name, std::optional<std::uint64_t> group);
  // For each named peer that is waited for, the time of its last bulletin.
  std::map<std::string, Tick> Awaited() const;

 private:
  struct Contact {
    std::uint64_t number = 0;  // Of the last bulletin, among all.
    Tick heard_at = 0;
    std::uint32_t resets = 0;  // Ours, then.
    bool has_same_resets = true;
    bool is_awaited = true;
    std::optional<Round> compared;
  };
  struct Contacts {
    std::uint64_t number = 0;
    std::map<std::uint64_t, Contact> by_group;
  };

  mutable std::mutex mutex_;
  std::map<std::string, Contacts> by_name_;
  std::uint64_t heard_ = 0;
};

}  // namespace qtree::internal

#endif  // QTREE_REPORT_PEERS_H_
