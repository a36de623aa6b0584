// The bytes of a transaction log, version-2/log.ZXID. No I/O.
//
// Numbers are big-endian. After a header come records, then preallocated zeros. A record is the
// Adler-32 of its body (8 bytes), the body's length (4), the body and 'B'. A body is the session
// (8), the client's count (4), the zxid (8), the time (8), a type (4), the type's fields, and
// perhaps a digest of the data tree.

#ifndef QTREE_INTEGRATIONS_ZOOKEEPER_TXN_LOG_H_
#define QTREE_INTEGRATIONS_ZOOKEEPER_TXN_LOG_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "members/frame.h"
#include "zookeeper/zxid.h"

namespace qtree::zookeeper {

// ZooKeeper's own limit, jute.maxbuffer, is 1 MiB unless raised.
inline constexpr std::size_t kMaxBodyBytes = std::size_t{64} << 20;

struct Txn {
  enum class Role : std::uint8_t {
    kOpensSession,
    // As a session's first, it shows that the opening was committed: a server reads no request
    // until then.
    kNeedsOpenSession,
    // An expiry needs no client. An ephemeral node, alone, in a multi or failed, may make a local
    // session global, and then follows the opening without a wait.
    kOther,
  };

  Zxid zxid = 0;
  std::uint64_t session = 0;
  std::uint64_t digest = 0;
  Role role = Role::kOther;
};

// `bytes` start at `offset` in their file. For a kRecord, sets `txn`, or empties it for the header.
members::Frame DecodeLog(std::string_view bytes, std::uint64_t offset, std::optional<Txn>& txn);

}  // namespace qtree::zookeeper

#endif  // QTREE_INTEGRATIONS_ZOOKEEPER_TXN_LOG_H_
