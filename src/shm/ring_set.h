// The sidecar's end of --shm NAME: finds the rings, delivers their events to a sink, and reclaims
// those of producers that are gone. It has no thread, and does not care what the sink does.
//
//   RingSet rings(name, protocol, sink);
//   for (Pacer pacer; !stopping;) pacer.Rest(rings.Poll(), rings.stats().backlog_events);
//   rings.Drain();
//   rings.Close();
//
// Whatever the sink does not get, it is told of: NoteLost for events that were dropped, damaged or
// read by an earlier sidecar, and MarkPartial for a producer that did not close its ring.
//
// A sink whose work is durable only later takes a bookmark now and then, and confirms it once it
// is.

#ifndef QTREE_SHM_RING_SET_H_
#define QTREE_SHM_RING_SET_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "base/event_sink.h"
#include "qtree/event.h"
#include "shm/attached_ring.h"
#include "shm/bookmark.h"
#include "shm/file.h"
#include "shm/gate.h"
#include "shm/reclaimer.h"
#include "shm/reset_queue.h"
#include "shm/roll.h"

namespace qtree::shm {

struct RingStats {
  std::uint64_t rings = 0;              // Being read.
  std::uint64_t refused_rings = 0;      // Unsound, not to be opened, or deleted while in use.
  std::uint64_t backlog_events = 0;     // Published and not yet delivered.
  std::uint64_t missed_events = 0;      // The part of the losses that earlier sidecars had.
  std::uint64_t crashed_producers = 0;  // Ended without closing their rings.
};

class RingSet {
 public:
  static constexpr std::size_t kMaxRings = 16384;

  // Claims the name, and only then starts the sink, which must outlive this. Throws
  // std::invalid_argument for a bad name, and std::runtime_error if another sidecar has it.
  RingSet(std::string_view name, Protocol protocol, internal::EventSink& sink,
          Keeping keeping = Keeping::kNothing);

  // With Keeping::kRecent, before anything is read: the sink stands where it stood at `bookmark`.
  // It will get what has come since, or be told of its loss.
  void Resume(const Bookmark& bookmark);
  // Likewise: an earlier sidecar read on from there, and may have confirmed what it had not stored.
  void ResumeBehind() { resumes_ = is_behind_ = true; }
  // After those: tells the sink what it has missed, if that is not done yet. Any read does so too.
  void AccountForPast();

  // Gives each ring a turn, and returns how many events it delivered. The rest stay in the rings,
  // so a sink that is not ready passes 0, and still hears of losses. It finishes a range, though
  // that may take it up to kMaxRangeEvents past `max_events`.
  std::size_t Poll(std::size_t max_events = SIZE_MAX);

  // Delivers everything published before the call, and returns however busy the producers are.
  void Drain();

  // All that the sink has had so far. It may call both while it takes a reset, which is left out.
  [[nodiscard]] Bookmark Mark() const;
  // Frees what was kept. A bookmark may be skipped for a later one.
  void Confirm(const Bookmark& bookmark);

  // The last call. If any ring is in use, the run is partial and a later sidecar carries it on.
  // Otherwise nothing is left in shared memory but what is still kept. The ledger is how a
  // successor can tell that its bookmark is not the last.
  void Close(bool keeps_ledger = false);

  // As of the last Poll or Drain.
  [[nodiscard]] const RingStats& stats() const { return stats_; }
  // While the sink is given a reset: a number that is the same if it is given again, or else 0.
  [[nodiscard]] std::uint64_t reset_id() const { return resets_.delivering(); }

 private:
  using Clock = std::chrono::steady_clock;

  void AccountForTimeSince(const Bookmark& bookmark);
  void Survey();
  [[nodiscard]] bool DirectoryMayHaveChanged();
  std::optional<Listing> List();
  bool Scan();
  bool FindRings();
  bool Attach(FileId id, std::set<FileId>& unopened);
  void NoteVanished(const Listing& listing);
  void CallRoll();
  void HeedLostResets(AttachedRing& ring);
  std::size_t Deliver(std::size_t max_events);
  std::size_t GiveTurns(std::size_t max_events);
  void Reap();
  void NoteMissed(std::uint64_t events, const std::string& whose);
  void Count();

  Gate gate_;
  const Paths paths_;
  const Keeping keeping_;
  Bookmark resumed_;  // What is left of it: the rings not yet attached, and the files still there.
  bool resumes_ = false;
  bool is_behind_ = false;
  bool knows_past_ = false;
  bool drained_ = false;
  const Roll roll_{paths_};
  Rings rings_;
  Reclaimer reclaimer_{paths_, rings_, gate_.sink(), keeping_};
  ResetQueue resets_{paths_, rings_, gate_, keeping_, resumed_};
  std::set<RingKey> seen_;      // Producers that may be on the roll, and whose rings were listed.
  std::set<RingKey> ringless_;  // The rest of the roll.
  FileId last_served_ = 0;
  RingStats stats_;
  std::int64_t directory_stamp_ = 0;
  Clock::time_point stamp_settles_at_;
  Clock::time_point scanned_at_;
  Clock::time_point next_inspection_;
  Clock::time_point next_roll_call_;
};

}  // namespace qtree::shm

#endif  // QTREE_SHM_RING_SET_H_
