// Keeps an engine's state in a directory: a snapshot, and a journal of the events since, with
// bookmarks that say where the input stood. A journal that outgrows its snapshot, or has a gap
// because the disk failed it, gives way to a new pair. Meanwhile the directory is flagged as
// behind.
//
//   Checkpoint checkpoint(options);
//   checkpoint.Restore(engine);
//   checkpoint.Begin(input);
//   while (running) { checkpoint.Accept(events); engine.Check(events); checkpoint.KeepUp(); }
//   checkpoint.End();
//
// One thread makes all calls. Once it has begun, none of them touches the disk.

#ifndef QTREE_CHECKPOINT_CHECKPOINT_H_
#define QTREE_CHECKPOINT_CHECKPOINT_H_

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "checkpoint/directory.h"
#include "checkpoint/journal.h"
#include "checkpoint/records.h"
#include "checkpoint/resumable.h"
#include "checkpoint/snapshot.h"
#include "checkpoint/stored.h"
#include "io/background.h"
#include "runtime/engine.h"

namespace qtree::checkpoint {

struct CheckpointOptions {
  std::string directory;
  Subject subject;
  std::function<void(const std::string&)> on_warning;
  // If any, it is stored too. It must outlive the checkpoint, and be given what the engine is.
  trees::Album* album = nullptr;
};

struct CheckpointStats {
  Moment stored;             // Its time is the last at which the disk lacked nothing older.
  std::uint64_t errors = 0;  // Spells of them.
};

class Checkpoint {
 public:
  // The first three throw std::runtime_error if the directory or its checkpoint cannot be used, and
  // then leave the checkpoint as it was.
  explicit Checkpoint(CheckpointOptions options);
  // False if there was nothing to restore. `engine` is new, and must outlive later calls.
  bool Restore(internal::Engine& engine);
  // Returns once the disk shows that this run has begun, since a successor could not otherwise tell
  // that it has missed anything. `input` must outlive later calls.
  void Begin(Resumable& input);

  void NameSource(SourceId id, std::string_view name);
  void Accept(std::span<const Event> events);

  // Of all runs. Restore announces none, though it may find more than were announced.
  void set_announced_incidents(std::uint64_t count) { announced_incidents_ = count; }
  [[nodiscard]] std::uint64_t announced_incidents() const { return announced_incidents_; }

  // Call it often, between the input's deliveries.
  void KeepUp();
  // Stores all that there is, unless the disk keeps it waiting. Later calls store nothing.
  void End();

  [[nodiscard]] const CheckpointStats& stats() const { return stats_; }

 private:
  using Clock = std::chrono::steady_clock;

  // This thread's view of a snapshot and its journal.
  struct Pair {
    std::shared_ptr<Journal> journal = nullptr;
    bool open = false;  // It has been given everything since its snapshot.
    std::uint64_t bytes = 0;
    std::uint64_t last_bookmark = 0;  // As Moment::bookmarks.
  };

  // What the disk says to whether the checkpoint is behind.
  enum class Flag : std::uint8_t { kDown, kUnsure, kUp };

  void ReopenPair();
  void Mark(bool whole);
  void JournalFindings();
  void JournalTrees();
  void Write(Block block);
  void BeginNextPair();
  void Advance();
  void AdvanceNextPair();
  void AdvanceCurrentPair();
  void AdvanceFlag();
  bool SyncIfDue();
  void NoteStored(const Moment& synced);
  bool Settle();
  void Fail(Pair& pair, const std::string& cause);
  [[nodiscard]] std::uint64_t JournalLimit() const;
  [[nodiscard]] bool installing() const { return next_.journal && !snapshot_; }
  [[nodiscard]] bool journaling() const { return current_.open || next_.open; }

  const CheckpointOptions options_;
  const std::shared_ptr<const Directory> directory_;
  std::optional<Stored> stored_;
  internal::Engine* engine_ = nullptr;
  Resumable* input_ = nullptr;

  RecordWriter records_;
  SourceId named_sources_ = 0;
  std::uint64_t events_ = 0;
  std::uint64_t flushed_events_ = 0;
  std::uint64_t announced_incidents_ = 0;
  std::uint64_t journaled_changes_ = 0;
  std::uint64_t journaled_rulings_ = 0;
  std::uint64_t journaled_notices_ = 0;  // Of the album.
  Moment marked_;
  std::optional<Bookmark> last_bookmark_;  // Empty if anything has been journaled since.

  Pair current_;
  // While its snapshot is being written, both journals get everything.
  Pair next_;
  std::unique_ptr<Child> snapshot_;

  const std::shared_ptr<std::atomic<Flag>> flag_ = std::make_shared<std::atomic<Flag>>(Flag::kDown);
  std::uint64_t behind_until_ = 0;  // The flag stays up until this many bookmarks are stored.

  Clock::time_point next_commit_;
  Clock::time_point next_sync_;
  Clock::time_point next_findings_;
  Clock::time_point next_trees_;
  Clock::time_point retry_flag_at_;
  Clock::time_point next_pair_began_;
  Clock::time_point retry_at_;
  bool failing_ = false;
  CheckpointStats stats_;

  io::Background syncer_;
  io::Background writer_;
};

}  // namespace qtree::checkpoint

#endif  // QTREE_CHECKPOINT_CHECKPOINT_H_
