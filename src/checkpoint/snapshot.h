// Writes all that an engine knows, from a forked child. The kernel copies only the pages that
// checking changes meanwhile, so a snapshot needs no buffer and no pause beyond the fork.

#ifndef QTREE_CHECKPOINT_SNAPSHOT_H_
#define QTREE_CHECKPOINT_SNAPSHOT_H_

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>
#include <system_error>

#include "runtime/engine.h"

namespace qtree::checkpoint {

class SnapshotJob {
 public:
  // The child ends when the calling thread does.
  SnapshotJob(internal::Engine& engine, Protocol protocol, const std::string& path,
              std::uint64_t id);
  SnapshotJob(const SnapshotJob&) = delete;
  SnapshotJob& operator=(const SnapshotJob&) = delete;
  // Kills a child that is still at work, and does not wait for it.
  ~SnapshotJob();

  // Empty while it runs. No error means that the file is on disk.
  std::optional<std::error_code> Outcome();

 private:
  pid_t child_ = -1;
  std::optional<std::error_code> outcome_;
};

}  // namespace qtree::checkpoint

#endif  // QTREE_CHECKPOINT_SNAPSHOT_H_
