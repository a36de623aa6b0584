// What one atomic write to a monitor's store does to the keys that matter here. No I/O.
//
// A key is a prefix, a zero byte and a name. A version's name is its number in decimal.

#ifndef QTREE_INTEGRATIONS_CEPH_CHANGE_H_
#define QTREE_INTEGRATIONS_CEPH_CHANGE_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string_view>

namespace qtree::ceph {

using Version = std::uint64_t;
using Digests = std::map<Version, std::uint64_t>;

// Monitors keep about 750, unless trimming is stuck.
inline constexpr std::size_t kMaxVersions = 1'000'000;

struct Change {
  // Put ignores keys under any other.
  static constexpr std::array<std::string_view, 5> kPrefixes = {"mkfs", "mon_sync", "monitor",
                                                                "monmap", "paxos"};

  // Throws FileError for a counter of the wrong size, and past kMaxVersions.
  void Put(std::string_view key, std::string_view value);
  void Delete(std::string_view key);
  void DeleteRange(std::string_view begin, std::string_view end);

  Digests versions;
  std::optional<Version> first_committed;
  std::optional<Version> last_committed;
  std::optional<Version> pending_version;
  std::optional<std::uint64_t> pending_pn;
  std::optional<std::uint64_t> election_epoch;
  std::optional<std::uint64_t> cluster;  // The first half of its fsid.
  std::optional<bool> in_sync;           // The store is being replaced with another member's.
  bool puts_paxos_key = false;
  bool wipes_paxos = false;
};

// Throws FileError past kMaxVersions.
void Keep(Digests& digests, Version version, std::uint64_t digest);

}  // namespace qtree::ceph

#endif  // QTREE_INTEGRATIONS_CEPH_CHANGE_H_
