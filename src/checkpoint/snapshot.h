// Writes all that an engine knows, from a forked child. The kernel copies only the pages that
// checking changes meanwhile, so a snapshot needs no buffer and no pause beyond the fork.

#ifndef QTREE_CHECKPOINT_SNAPSHOT_H_
#define QTREE_CHECKPOINT_SNAPSHOT_H_

#include <cstdint>
#include <memory>
#include <string>

#include "checkpoint/child.h"
#include "runtime/engine.h"

namespace qtree::checkpoint {

// If the child ends with no error, the file is on disk.
std::unique_ptr<Child> StartSnapshot(internal::Engine& engine, Protocol protocol,
                                     const std::string& path, std::uint64_t id);

}  // namespace qtree::checkpoint

#endif  // QTREE_CHECKPOINT_SNAPSHOT_H_
