// All that is asked of RocksDB. A store is opened read-only, which takes no lock and writes
// nothing.

#ifndef QTREE_INTEGRATIONS_CEPH_STORE_H_
#define QTREE_INTEGRATIONS_CEPH_STORE_H_

#include <cstdint>
#include <filesystem>
#include <string>

#include "ceph/change.h"

namespace qtree::ceph {

// A store as it was at its last flush.
struct Tables {
  Change contents;
  std::uint64_t first_log = 0;  // They hold all of the write-ahead logs with lower numbers.
};

struct Batch {
  Change change;
  // RocksDB numbers every write.
  std::uint64_t sequence = 0;
  std::uint64_t next_sequence = 0;
};

// Both throw FileError.
Tables ReadTables(const std::filesystem::path& store);
Batch ParseBatch(std::string bytes);

}  // namespace qtree::ceph

#endif  // QTREE_INTEGRATIONS_CEPH_STORE_H_
