// The files of --state DIR, and the lock that keeps a second monitor out.
//
//   journal        what has happened since a snapshot, which it names
//   snapshot-ID    all that was known then
//   *.new          the next two, which take over when `journal.new` is renamed
//   behind         empty; there while a monitor reads on without a journal

#ifndef QTREE_CHECKPOINT_DIRECTORY_H_
#define QTREE_CHECKPOINT_DIRECTORY_H_

#include <cstdint>
#include <optional>
#include <string>

namespace qtree::checkpoint {

class Directory {
 public:
  // Creates it if need be. Throws std::runtime_error if it cannot be written, or is in use.
  explicit Directory(std::string path);
  Directory(const Directory&) = delete;
  Directory& operator=(const Directory&) = delete;
  ~Directory();

  [[nodiscard]] std::string Journal() const { return path_ + "/journal"; }
  [[nodiscard]] std::string NextJournal() const { return path_ + "/journal.new"; }
  [[nodiscard]] std::string Snapshot(std::uint64_t id) const;
  [[nodiscard]] std::string NextSnapshot() const { return path_ + "/snapshot.new"; }
  [[nodiscard]] std::string Behind() const { return path_ + "/behind"; }

  // Whether one was ever installed, even if a part of it has gone since.
  [[nodiscard]] bool HasCheckpoint() const;
  [[nodiscard]] bool IsBehind() const;

  // Each throws std::system_error. Only Install changes which checkpoint a successor finds.
  void Install(std::uint64_t id) const;
  void Sync() const;
  // An empty file takes no block, so this works on most disks that are full.
  void SetBehind(bool is_behind) const;

  // Removes the next pair, and every snapshot but `kept`.
  void Tidy(std::optional<std::uint64_t> kept) const noexcept;

 private:
  const std::string path_;
  int descriptor_ = -1;
};

}  // namespace qtree::checkpoint

#endif  // QTREE_CHECKPOINT_DIRECTORY_H_
