// The framing of RocksDB's write-ahead log, store.db/NUMBER.log. No I/O.
//
// RocksDB can replay a log, but not go on from a place in it, nor say where it is damaged. A file
// is blocks of 32 KiB, and a batch is split into fragments that each stay within one. A fragment is
// a masked CRC-32C (4 bytes), a length (2), a type (1) and the data, little-endian.

#ifndef QTREE_INTEGRATIONS_CEPH_WAL_H_
#define QTREE_INTEGRATIONS_CEPH_WAL_H_

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "members/frame.h"

namespace qtree::ceph {

inline constexpr std::size_t kMaxBatchBytes = std::size_t{256} << 20;

// Of up to eight bytes.
constexpr std::uint64_t LittleEndian(std::string_view bytes) {
  std::uint64_t number = 0;
  for (auto it = bytes.rbegin(); it != bytes.rend(); ++it) {
    number = number << 8 | static_cast<unsigned char>(*it);
  }
  return number;
}

// `bytes` start at `offset` in their file. `batch` has a meaning only after a kRecord.
members::Frame DecodeWal(std::string_view bytes, std::uint64_t offset, std::string& batch);

}  // namespace qtree::ceph

#endif  // QTREE_INTEGRATIONS_CEPH_WAL_H_
