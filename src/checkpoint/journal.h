// A journal being written. One background thread appends to it and another syncs it, so that a slow
// sync keeps nothing from the kernel, where it already outlives a kill. After a failure it does
// nothing more, and its file stays good up to some bookmark.

#ifndef QTREE_CHECKPOINT_JOURNAL_H_
#define QTREE_CHECKPOINT_JOURNAL_H_

#include <chrono>
#include <cstdint>
#include <mutex>
#include <optional>
#include <string>

#include "checkpoint/block_file.h"
#include "checkpoint/directory.h"

namespace qtree::checkpoint {

// How far the run had got at a bookmark.
struct Moment {
  std::uint64_t bookmarks = 0;  // In this process, so 0 is before the first.
  std::uint64_t events = 0;
  std::chrono::steady_clock::time_point time = std::chrono::steady_clock::now();
};

class Journal {
 public:
  struct Status {
    Moment written;
    Moment synced;
    std::uint64_t written_bytes = 0;
    std::uint64_t snapshot_bytes = 0;
    bool installed = false;
    std::string failure;
  };

  // One that is yet to be created.
  explicit Journal(std::uint64_t id) : id_(id) {}
  // One that goes on at the file's offset.
  explicit Journal(BlockFile file);

  // On the appending thread.
  void Create(const Directory& directory);
  void Reopen(const Directory& directory);
  void Append(const Block& block, const Moment& moment);

  // On the syncing thread, once a bookmark is written.
  void Sync();
  // Makes this and its finished snapshot the checkpoint, and removes the one before.
  void Install(const Directory& directory);

  [[nodiscard]] std::uint64_t id() const { return id_; }
  [[nodiscard]] Status status() const;

 private:
  template <typename Step>
  void Attempt(const Step& step);
  Moment SyncData();

  const std::uint64_t id_;
  std::optional<BlockFile> file_;
  mutable std::mutex mutex_;  // Never held during a system call.
  Status status_;
};

}  // namespace qtree::checkpoint

#endif  // QTREE_CHECKPOINT_JOURNAL_H_
